"""``python -m benchmarks device`` checks a GPU. Anything else writes the manual's tables."""

import sys

if __name__ == "__main__":
    if sys.argv[1:2] == ["device"]:  # which needs none of the tables' packages
        from .device import main

        sys.exit(main(sys.argv[2:]))
    from . import tables

    tables.main()
