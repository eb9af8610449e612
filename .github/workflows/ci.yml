name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    # Debian as root, where .ci/run installs Chromium and SLURM. The tests' SLURM makes namespaces.
    container:
      image: python:${{ matrix.python }}-bookworm
      options: --init --privileged
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
