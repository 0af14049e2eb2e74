"""`python -m datarich` is the command line."""

import sys

from datarich.cli import main

if __name__ == "__main__":
    sys.exit(main())
