"""The `itnt` command."""

import signal
import sys

from . import _native


def main() -> None:
    # The command answers Ctrl-C itself, so Python must not raise an exception for it afterwards.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(["itnt", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
