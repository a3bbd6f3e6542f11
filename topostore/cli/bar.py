"""The bar that a terminal shows during long work."""

from rich import progress as rich
from rich.console import Console

from topostore.progress import Count, Progress


class Bar(rich.Progress):
    """Shows the latest count or stage, and vanishes at the end. Stages are also kept as lines."""

    wants_every_count = True

    def __init__(self, print_line: Progress) -> None:
        super().__init__(
            rich.SpinnerColumn(),
            rich.TextColumn("{task.description}", markup=False),
            rich.BarColumn(),
            rich.TextColumn("{task.fields[count]}"),
            rich.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._print_line, self._stage = print_line, ""

    def __call__(self, line: str) -> None:
        count = line if isinstance(line, Count) else Count(line, line)
        if line == count.stage:
            self._print_line(line)
        if count.stage != self._stage:
            self._stage = count.stage
            for task in self.task_ids:
                self.remove_task(task)
            self.add_task(count.stage, total=count.total or None, completed=count.done, count="")
        if count.total:
            shown = f"{count.done:,}/{count.total:,}"
            self.update(self.task_ids[0], completed=count.done, count=shown)
