"""`python -m gqsim` is the `gqsim` command."""

import sys

from gqsim.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
