"""`python -m lsmor` is the `lsmor` command."""

import sys

from lsmor.cli import main

if __name__ == "__main__":
    sys.exit(main())
