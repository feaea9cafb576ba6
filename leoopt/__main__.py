"""`python -m leoopt` is the `leoopt` command, in the form that a debugger starts."""

import pkgutil
import sys

if __name__ == "__main__":
    sys.exit(pkgutil.resolve_name("leoopt._pipeline.cli:main")())
