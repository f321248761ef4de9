"""``python -m dolfinx_staggered`` is the command ``dolfinx-staggered``."""

import sys

from dolfinx_staggered.cli import main

if __name__ == "__main__":
    sys.exit(main())
