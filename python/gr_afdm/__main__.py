"""`python -m gr_afdm` is the `afdm` command."""

from gr_afdm.cli import main

if __name__ == "__main__":
    main()
