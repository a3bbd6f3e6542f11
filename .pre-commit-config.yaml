# These use the environment that `./run test` makes, so they agree with it.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^topostore/.*\.py$
        pass_filenames: false
      - id: released-format
        name: a released format never changes
        entry: Put the change in the newest revision.
        language: fail
        files: ^(migrations/versions|tests/stored)/0001
