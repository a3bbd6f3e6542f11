"""The command line: arguments and printing only."""


def main() -> None:
    from topostore.cli.process import spell_any_character, tune_process

    tune_process()
    spell_any_character()
    from topostore.cli.app import run

    run()
