"""`python -m stoch`."""

import sys

from stoch.app.cli import main

sys.exit(main())
