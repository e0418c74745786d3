"""`python -m scenarios` is the `testbed` command."""

import os
import sys

if __name__ == "__main__":
    # Python has put the working folder first, where a user's random.py would hide the real one.
    # Even pathlib is not safe to import until that is undone.
    home = os.path.dirname(os.path.dirname(__file__))  # noqa: PTH120
    if not sys.flags.safe_path and sys.path[0] == os.getcwd() != home:  # noqa: PTH109
        del sys.path[0]

    from scenarios.cli import main

    sys.exit(main())
