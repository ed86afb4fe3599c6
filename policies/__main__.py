"""`python -m policies` is the command `basestock`."""

from policies.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
