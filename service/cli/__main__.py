"""``python -m service.cli``, for a checkout that is not installed."""

import sys

from service.cli import main

sys.exit(main())
