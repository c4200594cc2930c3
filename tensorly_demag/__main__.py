"""``python -m tensorly_demag`` is the ``tensorly-demag`` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
