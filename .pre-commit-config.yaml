# The checks of `make lint`, with the tools of the active environment.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(mcsim/|kernels/|pyproject\.toml$)
        pass_filenames: false
      - id: lint-imports
        name: order of packages
        entry: lint-imports --no-cache
        language: system
        files: ^(mcsim/|kernels/|pyproject\.toml$)
        pass_filenames: false
