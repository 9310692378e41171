name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", make: lint }
          - { python: "3.11", make: test }
          - { python: "3.11", make: test-bounds }
          - { python: "3.11", make: test-browsers BROWSERS=firefox }
          - { python: "3.11", make: docs tutorials }
          - { python: "3.12", make: test-versions }
          - { python: "3.13", make: test-versions }
          - python: "3.11"
            make: test-versions CONSTRAINTS=.ci/lowest.txt
            pytest: -W ignore::DeprecationWarning -W ignore::FutureWarning
    runs-on: ubuntu-latest # comes with Chrome, Firefox and their drivers
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.make }}
        env:
          PYTEST_ADDOPTS: ${{ matrix.pytest }}

  platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install ".[test]"
      - run: python -m pytest -q -n auto --dist loadgroup
      - run: scclustval assess data/example.h5ad --labels data/example_clusters.csv --truth label
