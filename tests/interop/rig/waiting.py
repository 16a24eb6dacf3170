"""Waiting for what should happen, patiently enough for a busy machine."""

import time
from collections.abc import Callable
from typing import TypeVar

PATIENCE = 60.0

T = TypeVar("T")


def wait_until(probe: Callable[[], T | None], what: str | Callable[[], str], timeout: float = PATIENCE) -> T:
    """Returns the first true value of `probe`. `what` names it in the failure."""
    deadline = time.monotonic() + timeout
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what() if callable(what) else what}")
        time.sleep(0.02)
    return found
