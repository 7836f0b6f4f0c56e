"""Pictures. They need the extra `plot`, and are reached through `tree.plot`."""

from polrisk.errors import import_extra

import_extra("altair", "plot")
