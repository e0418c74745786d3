"""`python -m scenarios` is the `testbed` command."""

import sys

from scenarios.cli import main

if __name__ == "__main__":
    sys.exit(main())
