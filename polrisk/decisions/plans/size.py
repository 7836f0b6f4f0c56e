"""The size past which a plan is refused."""

from __future__ import annotations

from polrisk.errors import PolriskError
from polrisk.util.limits import limit, variable

LIMIT = "max_program_nodes"
PER_NODE = {"nodes": 1, "variables": 10, "coefficients": 100}


def check_size(**counts: int) -> None:
    """Refuse too many `nodes`, `variables` or `coefficients`, before they take memory."""
    for things, count in counts.items():
        if count > (most := PER_NODE[things] * limit(LIMIT)):
            size = f"{count:,}" if count < 10**18 else "more than 10^18"
            raise PolriskError(
                f"The plan would have {size} {things}, over the limit of {most:,}, and time grows "
                f"faster than size. Use a smaller tree, or raise {variable(LIMIT)}."
            )
