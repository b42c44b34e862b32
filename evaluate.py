"""The same as `unfolded-ce evaluate`."""

import sys

from unfolded_ce.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
