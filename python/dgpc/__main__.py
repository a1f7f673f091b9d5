"""Makes ``python -m dgpc`` the same as the ``dgpc`` command."""

import sys

from ._cli.main import entry

if __name__ == "__main__":
    sys.exit(entry())
