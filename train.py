"""The same as `unfolded-ce train`."""

import sys

from unfolded_ce.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
