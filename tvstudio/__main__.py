"""`python -m tvstudio`."""

import sys

from tvstudio.cli import main

if __name__ == "__main__":
    sys.exit(main())
