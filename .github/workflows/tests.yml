# The README's test command on Windows and Linux. This workflow has not been run yet.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      # With CI set, the tests that need Debian's Prometheus and Chromium would fail, not skip. .ci/run has them.
      - run: env -u CI python scripts/dev.py test
        shell: bash
