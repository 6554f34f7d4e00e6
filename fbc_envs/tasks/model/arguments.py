"""The arguments of `from_model` as checked arrays."""

import keyword
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fbc_envs.errors import InputError, nearest
from fbc_envs.plants.parameters import Parameters, finite_number
from fbc_envs.runtime.devices import COST_PARTS
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.plant import check_dead_time
from fbc_envs.tasks.model.specification import gain_names
from fbc_envs.tasks.model.task import INPUT_SUFFIXES, OUTPUT_SUFFIXES

MAX_SIGNALS = 8
"""Of inputs, and of outputs."""
MOST_UNCERTAINTY = 0.45
_TAKEN = ("cost", "violation", "time", "reward", "episode", *COST_PARTS)


def _names(argument: str, given: Any, example: str) -> list[str]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{argument} must map names to values, as {example} does, not {given!r:.80}")
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a name in {argument} must be a word of letters, digits and _, not {name!r:.80}")
    return list(given)


def _array(given: Any) -> Array:
    """An array of floats, which holds a NaN if `given` is not made of numbers."""
    try:
        values = np.asarray(given)
    except ValueError:
        return np.array(math.nan)
    return values.astype(float) if values.dtype.kind in "fiu" else np.array(math.nan)


def ranges(argument: str, given: Any, *, may_be_fixed: bool) -> tuple[list[str], Array]:
    """The names, and a row of low and high for each. Where a range `may_be_fixed`, one number stands for both."""
    names, rows = _names(argument, given, "{'heat': (0, 100)}"), []
    if len(names) > MAX_SIGNALS:
        raise InputError(f"there are {len(names)} {argument}, and the limit is {MAX_SIGNALS}")
    for name in names:
        ends = _array(given[name])
        ends = np.repeat(ends, 2) if may_be_fixed and not ends.ndim else ends
        if (
            ends.shape != (2,)
            or not (abs(ends) < 1e30).all()
            or ends[0] > ends[1]
            or not (may_be_fixed or np.ptp(ends))
        ):
            raise InputError(f"{argument}[{name!r}] must be finite (low, high), low first, not {given[name]!r:.80}")
        rows.append(ends)
    return names, np.array(rows)


def values(argument: str, given: Any) -> dict[str, float]:
    """Finite numbers by name."""
    return {name: finite_number(f"{argument}[{name!r}]", given[name]) for name in _names(argument, given, "{'a': 1.0}")}


def by_name(argument: str, given: Any, names: Sequence[str]) -> Mapping[str, Any]:
    """`given`, if it is None or maps some of `names` to anything."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must map names, such as {names[0]!r}, to values, not {given!r:.80}")
    for name in given or ():
        if name not in names:
            raise nearest(f"name in {argument}", name, names)
    return given or {}


def sizes(argument: str, given: Any, names: Sequence[str], most: float = math.inf) -> Array:
    """A size of at least 0 for each name, from one number for all, a list, or a mapping that leaves the rest at 0."""
    if isinstance(given, Mapping):
        given = [by_name(argument, given, names).get(name, 0.0) for name in names]
    found = _array(given)
    if found.shape not in ((), (len(names),)) or not ((found >= 0) & (found <= most) & np.isfinite(found)).all():
        allowed = "at least 0" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"{argument} must be a number {allowed}, or one for each of {', '.join(names)}: {given!r:.80}")
    return np.broadcast_to(found, len(names)).copy()


def dead_times(given: Any, outputs: int, inputs: int, period: float) -> Array:
    """The dead time (output, input), from one number, one for each input, or one for each pair."""
    found = _array(given)
    if not (np.isfinite(found) & (found >= 0)).all():
        raise InputError(f"dead_time must hold seconds, each at least 0, not {given!r:.80}")
    if found.shape not in ((), (inputs,), (outputs, inputs)):
        raise InputError(
            f"dead_time has the shape {found.shape}; give one number, one for each of the {inputs} inputs, "
            f"or a table of {outputs} outputs × {inputs} inputs"
        )
    check_dead_time(found.max(), period)
    return np.broadcast_to(found, (outputs, inputs)).copy()


def trip_limits(given: Any, outputs: list[str], needed: Array, default: Array) -> Array:
    """A row of two limits for each output. Those that are given must lie outside the row of `needed`."""
    limits = default.copy()
    for name, pair in by_name("limits", given, outputs).items():
        ends, (low, high) = _array(pair), needed[outputs.index(name)]
        if ends.shape != (2,) or not (ends[0] <= low and high <= ends[1]):
            raise InputError(
                f"limits[{name!r}] must be (low, high) around its first value and its set points, {low:g} to {high:g}, "
                f"not {pair!r:.80}"
            )
        limits[outputs.index(name)] = ends
    return limits


def refuse_clashes(inputs: list[str], outputs: list[str], own: Iterable[str]) -> None:
    """Refuse a name that another signal or parameter has."""
    signals = [name + suffix for suffix in OUTPUT_SUFFIXES for name in outputs]
    signals += [name + suffix for suffix in INPUT_SUFFIXES for name in inputs]
    for name, count in Counter([*signals, *_TAKEN]).items():
        if count > 1:
            raise InputError(f"the task would have two signals named {name!r}: rename that input or output")
    for name in own:
        if name in ("time_scale", "dead_time", *gain_names(inputs), *dir(Parameters)) or keyword.iskeyword(name):
            raise InputError(f"the name {name!r} is taken: call that parameter something else")


def task_id(name: Any, outputs: list[str]) -> str:
    """`model/NAME-v0`. Without a name, the outputs give one."""
    name = "-".join(outputs) if name is None else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]{0,150}", name):
        raise InputError(f"name must be a word of letters, digits, _ and -, such as 'WoodBerry', not {name!r:.80}")
    return f"model/{name.removesuffix('-v0')}-v0"
