"""`python -m bayescred`."""

import sys

from bayescred.cli import main

if __name__ == "__main__":
    sys.exit(main())
