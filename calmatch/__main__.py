"""Runs the command line as ``python -m calmatch``."""

from calmatch._frontdoors.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
