"""The faults by name: what each means, which sizes it takes, and how it adds to one that a task draws itself."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.ranges import checked_range

Ranges = Mapping[str, tuple[float, float]]
Size = float | tuple[float, float]


class Fault(NamedTuple):
    needs: Literal["actuator", "sensor", "noisy sensor"]
    unit: str
    least: float
    most: float
    sound: float = 0.0
    """The size at which it changes nothing."""


FAULTS = {
    "stroke_time": Fault("actuator", "seconds for the whole range", 0, 86_400),
    "stiction": Fault("actuator", "a share of the range", 0, 0.5),
    "backlash": Fault("actuator", "a share of the range", 0, 0.5),
    "delay": Fault("actuator", "whole periods", 0, 60),
    "actuator_gain": Fault("actuator", "a factor", 0.1, 10, sound=1.0),
    "noise": Fault("noisy sensor", "a factor", 0, 100, sound=1.0),
    "bias": Fault("noisy sensor", "deviations of the sensor's noise", 0, 100),
    "drift": Fault("noisy sensor", "deviations of the sensor's noise", 0, 100),
    "dropout": Fault("sensor", "a chance per step", 0, 1),
}


def checked(faults: object) -> dict[str, Size]:
    """A user's `faults=` as numbers or (low, high) in the order of `FAULTS`, or the error that says what is wrong."""
    if faults is None:
        return {}
    if not isinstance(faults, Mapping):
        raise InputError(f"faults must map names to sizes, as {{'stiction': 0.02}} does, not {faults!r:.80}")
    for name in faults:
        if name not in FAULTS:
            raise nearest("fault", name, FAULTS)
    ranges = {name: checked_range(name, faults[name], _size) for name in FAULTS if name in faults}
    return {name: low if low == high else (low, high) for name, (low, high) in ranges.items()}


def _size(name: str, size: Any) -> float:
    fault = FAULTS[name]
    number = isinstance(size, numbers.Real) and not isinstance(size, bool)
    if not (number and fault.least <= size <= fault.most) or (name == "delay" and size % 1):
        raise InputError(f"{name} must be from {fault.least:g} to {fault.most:,g} ({fault.unit}), not {size!r:.80}")
    return int(size) if name == "delay" else float(size)


def applicable(actuators: int, noises: Iterable[float]) -> tuple[str, ...]:
    """The faults that can act on so many actuators, and on sensors with these deviations of noise."""
    noises = list(noises)
    present = {"actuator": actuators > 0, "sensor": bool(noises), "noisy sensor": any(noises)}
    return tuple(name for name, fault in FAULTS.items() if present[fault.needs])


def combined(drawn: Ranges, given: Mapping[str, Size]) -> dict[str, tuple[float, float]]:
    """The range of every fault's size: each end of the `given` one on top of that end of the one that a task draws."""
    ranges, own = {}, checked(drawn)
    for name, fault in FAULTS.items():
        (low, high), (least, most) = (checked_range(name, each.get(name, fault.sound), _size) for each in (own, given))
        ranges[name] = (_on_top(name, low, least), _on_top(name, high, most))
    return ranges


def _on_top(name: str, own: float, given: float) -> float:
    """Factors multiply, chances are independent, and all else adds."""
    if FAULTS[name].sound:
        return float(own * given)
    return float(own + given - (own * given if name == "dropout" else 0))
