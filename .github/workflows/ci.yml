name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      # Ubuntu has Chromium only as a snap.
      image: debian:12
      # The tests kill daemons, and something has to reap their children.
      options: --init
    steps:
      - run: apt-get update -qq && apt-get install -y -qq ca-certificates git
      - uses: actions/checkout@v4
      - run: bash .ci/run

  portable:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        # PowerShell would go on after a command that fails.
        shell: bash
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install, with wheels alone
        run: "python -m pip install --only-binary :all: --editable '.[test,usb]'"
      - name: Run the demo, with its broker, boards and daemon
        run: beamctl demo --once
      - name: Design and calibrate
        run: |
          beamctl doctor --ports
          beamctl init lab
          beamctl synth lab/profile.toml -o lab/codes.json
          beamctl plot lab/profile.toml lab/codes.json -o lab/beams.png
          beamctl safe --direct --station lab/station.toml
          beamctl calibrate examples/calibration/station.toml -o lab/calibration.json
      - name: Run the tests that need no Linux
        run: python -m pytest -n auto
        env:
          # For the files that the tests write. The commands above run without it, as a user's do.
          PYTHONUTF8: "1"
