name: Tests

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  schedule:
    - cron: "17 5 * * 1" # new releases of the dependencies can break an idle project
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tox:
    name: ${{ matrix.tox }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    # A fault in a dependency's development version must not hold up a change here.
    continue-on-error: ${{ matrix.tox == 'devdeps' }}
    env:
      ASMOOTH_DATA: ${{ github.workspace }}/.observations
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.13", tox: "lint,types,docs" }
          - { os: ubuntu-latest, python: "3.11", tox: oldest }
          - { os: ubuntu-latest, python: "3.12", tox: coverage }
          - { os: ubuntu-latest, python: "3.13", tox: py313 }
          - { os: ubuntu-latest, python: "3.14", tox: py314 }
          - { os: ubuntu-latest, python: "3.15", tox: py315 }
          - { os: ubuntu-latest, python: "3.13", tox: asan }
          - { os: ubuntu-latest, python: "3.13", tox: devdeps }
          - { os: ubuntu-24.04-arm, python: "3.12", tox: py312 }
          - { os: macos-latest, python: "3.12", tox: py312 }
          - { os: windows-latest, python: "3.11", tox: py311 }
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the version comes from the tags
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y fitsverify
      - run: python -m pip install tox
      - id: observations
        uses: actions/cache@v5
        with:
          path: .observations
          key: observations-${{ hashFiles('asmooth_astro/_samples/sources.tsv') }}
          enableCrossOsArchive: true
      - if: steps.observations.outputs.cache-hit != 'true'
        run: tox -e fetch
      - run: tox -e "${{ matrix.tox }}"
      - if: matrix.tox == 'coverage'
        uses: actions/upload-artifact@v6
        with:
          name: coverage
          path: htmlcov
