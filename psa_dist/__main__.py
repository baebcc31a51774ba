"""`python -m psa_dist` is the `psa-dist` command."""

from psa_dist.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
