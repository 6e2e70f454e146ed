# THIS WORKFLOW HAS NOT BEEN RUN. It was written on Debian, from the sources of R and rpy2.
# Tests that need a POSIX system are marked `posix`, and skip themselves on Windows.
name: Windows and macOS

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        # R 4.4 takes rpy2 3.5, and the current R takes 3.6.
        r: ["4.4", release]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r }}
          use-public-rspm: true
      # No pip cache: it would keep the rpy2 that was built for another R.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install R's packages
        run: Rscript pyglmmtmb/bridge/install_from_cran.R glmmTMB lme4 emmeans statmod
      - name: Install pyglmmtmb
        run: python -m pip install --editable ".[dev]"
      # These two run in the machine's own code page, as they would for a user.
      - run: pyglmmtmb doctor
      - run: pyglmmtmb demo --out out/demo
      - run: python -m pytest -n 2 --dist loadfile
        env:
          # The tests read and write their own files as UTF-8.
          PYTHONUTF8: "1"
