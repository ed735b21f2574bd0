name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
  schedule:
    - cron: "0 5 * * 1" # new releases of dependencies can break an unchanged project

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.12
      - name: Install the programs that tests compare with
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends plink2 plink1.9 bcftools
      - run: .ci/run
