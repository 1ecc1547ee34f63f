"""`python -m hyblens`."""

import sys

from hyblens.cli import main

sys.exit(main())
