# make installs the project's own pinned tools, so a commit and CI get the same verdict.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        types_or: [python, c, cuda]
        pass_filenames: false
