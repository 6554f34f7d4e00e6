"""Structured records: how kernels reach parameters and state by name."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Record: TypeAlias = Any
"""One element of a structured array. A kernel reads and writes its fields as attributes."""
_LAYOUTS: dict[np.dtype[np.void], np.dtype[np.void]] = {}


def record(**fields: Any) -> NDArray[np.void]:
    """A structured array of one element that holds `fields`; pass `record(...)[0]` to a compiled function.

    A float, int, bool or array keeps its type and shape. A dataclass or a mapping becomes a nested record.
    """
    values = {name: _as_array(value) for name, value in fields.items()}
    layout = np.dtype([(name, value.dtype, value.shape) for name, value in values.items()], align=True)
    result = np.zeros(1, layout)
    for name, value in values.items():
        result[name][0] = value
    return interned(result)


def interned(records: NDArray[np.void]) -> NDArray[np.void]:
    """A view whose dtype is the one object for its layout. Numba compares any other field by field, at every call."""
    return records.view(_LAYOUTS.setdefault(records.dtype, records.dtype))


def _as_array(value: Any) -> NDArray[Any]:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return record(**value).reshape(())
    return np.asarray(value)
