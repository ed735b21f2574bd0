"""`python -m nam` is the `nam` command."""

from nam._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
