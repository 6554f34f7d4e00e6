"""How `randomize=` and `faults=` write a range."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbc_envs.errors import InputError


def checked_range(name: str, given: Any, check: Callable[[str, Any], float]) -> tuple[float, float]:
    """The two ends of a pair `(low, high)`, or a number twice. Each passes through `check(name, end)`."""
    several = isinstance(given, tuple | list) or (isinstance(given, np.ndarray) and given.ndim > 0)
    if several and len(given) != 2:
        raise InputError(f"{name} must be a number or a pair (low, high), not {given!r:.80}")
    low, high = (check(name, end) for end in (given if several else (given, given)))
    if low > high:
        raise InputError(f"the range of {name} must be (low, high), not ({low:g}, {high:g})")
    return low, high
