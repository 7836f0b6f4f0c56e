"""The report: one HTML page. It needs the extra `plot`, and is reached through `tree.report`."""

from polrisk.errors import import_extra

import_extra("altair", "plot")
