"""The `perennial` command."""

import signal
import sys

from . import _native


def main() -> None:
    # Python's handler would only note Ctrl-C, and the command has its own.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(["perennial", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
