"""Kernels as plain Python, for a debugger: with `NUMBA_DISABLE_JIT=1` they still reach fields as attributes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with records as compiled code sees them, and as silent about overflow, on which the draws rely."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_viewed, arguments), **{name: _viewed(each) for name, each in keywords.items()})

    return call


def _viewed(value: Any) -> Any:
    return _Records(value) if isinstance(value, np.ndarray | np.void) and value.dtype.names else value


class _Records:
    """A record, or an array of them. With NumPy's own `recarray`, a method would hide a field named `mean`."""

    def __init__(self, records: Any) -> None:
        vars(self)["_records"] = records

    def __repr__(self) -> str:
        return repr(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, key: Any) -> Any:
        return _viewed(self._records[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self._records[key] = value._records if isinstance(value, _Records) else value

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._records.dtype.names else getattr(self._records, name)

    __setattr__ = __setitem__
