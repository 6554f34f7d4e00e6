"""Frozen parameter sets whose every figure has a unit, an origin and a valid range."""

import dataclasses
import numbers
import operator
from collections.abc import Mapping
from typing import Any, Literal, Self

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.ranges import checked_range

Origin = Literal["paper", "derived", "literature", "assumed"]

_BOUNDS = {
    "above": operator.gt,
    "at least": operator.ge,
    "below": operator.lt,
    "at most": operator.le,
    "other than": operator.ne,
}


def parameter(
    default: float,
    unit: str,
    origin: Origin,
    note: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    other_than: float | None = None,
) -> float:
    """Declare a field of a `Parameters` dataclass. `note` says what it is and where its value comes from."""
    given = zip(_BOUNDS, (above, at_least, below, at_most, other_than), strict=True)
    bounds = {words: bound for words, bound in given if bound is not None}
    return dataclasses.field(default=default, metadata={"unit": unit, "origin": origin, "note": note, "bounds": bounds})


def finite_number(name: str, value: object) -> float:
    """`value` as a float, or an error if it is text, a truth value, a NaN or an infinity."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) < 1e308:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


@dataclasses.dataclass(frozen=True)
class Parameters:
    """Base of the frozen dataclasses of floats that describe a plant or a cost. Construction checks each field."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = finite_number(field.name, getattr(self, field.name))
            for words, bound in field.metadata.get("bounds", {}).items():
                if not _BOUNDS[words](value, bound):
                    limit = f"{bound:g} {field.metadata['unit']}".rstrip(" -")
                    raise InputError(f"{field.name} must be {words} {limit}, not {value:g}")
            object.__setattr__(self, field.name, value)

    def changed(self, overrides: Mapping[str, Any] | None) -> Self:
        """A copy with some values replaced."""
        if overrides is None:
            return self
        if not isinstance(overrides, Mapping):
            raise InputError(f"parameters must be a mapping of names to numbers, not {overrides!r}")
        names = [field.name for field in dataclasses.fields(self)]
        for name in overrides:
            if name not in names:
                raise nearest("parameter", name, names)
        return dataclasses.replace(self, **overrides)

    def checked_ranges(self, ranges: object) -> dict[str, tuple[float, float]]:
        """A user's `randomize=` as (low, high) in the order of the fields; an `InputError` if any value is invalid."""
        if not isinstance(ranges, Mapping):
            raise InputError(f"randomize must map names to ranges, as {{'gain': (40, 70)}} does, not {ranges!r:.80}")
        found = {name: checked_range(name, given, finite_number) for name, given in ranges.items()}
        for end in (0, 1):
            self.changed({name: ends[end] for name, ends in found.items()})
        fields = [field for field in dataclasses.fields(self) if field.name in found]
        for field in fields:
            (low, high), excluded = found[field.name], field.metadata.get("bounds", {}).get("other than")
            if excluded is not None and low < excluded < high:
                raise InputError(f"{field.name} must be other than {excluded:g}, which lies in ({low:g}, {high:g})")
        return {field.name: found[field.name] for field in fields}
