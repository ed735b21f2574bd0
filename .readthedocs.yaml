version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.12"

python:
  install:
    # The tutorials run during the build, and use the extras.
    - method: pip
      path: .
      extra_requirements: [all, doc]

sphinx:
  configuration: docs/conf.py
  fail_on_warning: true
