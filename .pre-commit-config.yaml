# The checks of `make check`, with the pinned tools in .venv. Set it up with `pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: check
        name: ruff, mypy and the import rules
        entry: make check
        language: system
        types_or: [python, toml]
        pass_filenames: false
