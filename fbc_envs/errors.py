"""How a user's mistake is reported."""

import difflib
import importlib.util
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause; `fbc` prints it and exits with status 2."""


class InputWarning(UserWarning):
    """What the user gave works, but perhaps not as meant. `fbc` prints it as one `fbc: warning:` line."""


def nearest(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for an unknown name, with the nearest valid one and the full list."""
    by_lower = {choice.lower(): choice for choice in choices}
    if not by_lower:
        return InputError(f"unknown {kind} {name!r}: there are none here")
    (closest,) = difflib.get_close_matches(str(name).lower()[:200], by_lower, n=1, cutoff=0.0)
    return InputError(
        f"unknown {kind} {name!r}; did you mean {by_lower[closest]!r}? Choices: {', '.join(by_lower.values())}"
    )


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """`value` as an int, or an error if it is no whole number from `low` to `high`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def require_rl() -> None:
    """Say what to install if the `rl` extra is missing."""
    if importlib.util.find_spec("stable_baselines3") is None:
        raise InputError('training needs Stable-Baselines3; in the checkout, run: pip install torch==2.13.0 ".[rl]"')
