"""Long work reports here, and the command listens. Without a listener it costs nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is finished."""

# Global rather than per context: polars runs our sweeps on threads of its own.
_listener: Listener | None = None


def report(activity: str, done: float = 0.0) -> None:
    """Tell the listener, if there is one, how far `activity` has come, from 0 to 1."""
    if _listener is not None:
        _listener(activity, done)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports to `listener` within the block; None silences them."""
    global _listener
    previous, _listener = _listener, listener
    try:
        yield
    finally:
        _listener = previous
