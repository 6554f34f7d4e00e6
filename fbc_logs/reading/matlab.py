"""The vectors of a MATLAB .mat file, as the columns of one table."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_logs.reading.limits import MAX_ROWS, MIN_ROWS, check_size

_RESAVE = "save('log.mat', 't', 'u', 'y', '-v7')"
_MOST_COLUMNS = 200  # a wider matrix is an image or a grid, not signals


def is_matlab(path: Path, head: bytes) -> bool:
    """Whether the file was saved by MATLAB or Octave. Version 4 has no signature, but begins with a small integer."""
    signed = head[126:128] in (b"IM", b"MI") and head[124:126] in (b"\0\1", b"\1\0", b"\0\2", b"\2\0")
    old = path.suffix.lower() == ".mat" and b"\0\0" in head[:4] and not head.startswith((b"\xff\xfe", b"\0\0\xfe"))
    return signed or old or head.startswith((b"Octave-1-", b"# Created by Octave"))


def matlab_frame(path: Path, variable: str | None, wanted: Collection[str]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The vectors of one length, and a note on the others.

    Args:
        path: The file.
        variable: The one struct or matrix to read; by default all.
        wanted: The names that the user asked for, which decide between vectors of several lengths.
    """
    variables, objects = _load(path)
    if variable is not None:
        if variable not in variables:
            raise InputError(f"no variable is named {variable!r}. Choose with --sheet: {', '.join(variables)}.")
        variables = {variable: variables[variable]}
    found = [each for name, value in variables.items() for each in _vectors(name, value)]
    uses = Counter(name.rpartition(".")[2] for name, _ in found)
    asked = {name.casefold() for name in wanted}
    by_length: dict[int, dict[str, NDArray[Any]]] = defaultdict(dict)
    for name, values in found:
        short = name.rpartition(".")[2]
        by_length[len(values)][short if uses[short] == 1 and name.casefold() not in asked else name] = values
    tables = [table for table in by_length.values() if asked & set(map(str.casefold, table))]
    tables = tables or [table for table in by_length.values() if len(table) > 1]
    listed = "; ".join(f"{', '.join(list(table)[:10])} ({length:,} values)" for length, table in by_length.items())
    unread = " It holds an object, such as a table, timeseries or datetime, which only MATLAB can read." * objects
    if len(tables) != 1 or len(tables[0]) < 2:
        problem = f"its vectors differ in length: {listed}" if len(by_length) > 1 else "it holds no two vectors"
        raise InputError(
            f"{problem}.{unread} Name or save vectors of one length, at least {MIN_ROWS}, as with {_RESAVE}."
        )
    frame = pd.DataFrame(tables[0])
    if len(frame) > MAX_ROWS:
        raise InputError(f"its vectors are over the limit of {MAX_ROWS:,} values. Save a shorter span.")
    others = f"The vectors of {len(frame):,} values are read, of: {listed}." * (len(by_length) > 1)
    return frame, tuple(filter(None, [others, unread.strip()]))


def _load(path: Path) -> tuple[dict[str, Any], bool]:
    """The variables by name, and whether any is an object."""
    from scipy.io import loadmat, matlab, whosmat

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            if b"Octave" in file.read(20):
                raise InputError(f"this is Octave's own format. Save it for MATLAB, as with {_RESAVE}.")
            if matlab.matfile_version(file)[0] == 2:
                raise InputError(f"this is a .mat file of version 7.3. Save it as version 7, as with {_RESAVE}.")
            try:
                sizes = [math.prod(shape) for _, shape, kind in whosmat(file) if kind != "sparse"]
            except TypeError:  # SciPy cannot list an object, though it can pass over one.
                sizes = []
            check_size(8 * sum(sizes), "unpacked, the file")
            loaded = loadmat(file, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy passes on whatever it meets in a damaged file
        raise InputError(f"this .mat file is damaged or cut short ({error}).") from error
    return {name: value for name, value in loaded.items() if name[:2] != "__"}, "__function_workspace__" in loaded


def _vectors(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Every vector within a value. A matrix gives `name 1`, `name 2`..., and a struct `name.field`."""
    if isinstance(value, np.ndarray) and value.ndim not in (1, 2):
        return
    if isinstance(value, dict):
        label = value.get("label")
        if "values" in value and isinstance(label, str):  # a signal of Simulink's "structure with time"
            yield from _vectors(f"{name}.{label}", value["values"])
        else:
            for field, each in value.items():
                yield from _vectors(f"{name}.{field}", each)
    elif isinstance(value, list | np.ndarray) and len(value) >= MIN_ROWS and isinstance(value[0], dict):
        for field in value[0]:  # a struct for each sample
            samples = [each.get(field) for each in value if isinstance(each, dict)]
            if all(map(np.isscalar, samples)):
                yield from _vectors(f"{name}.{field}", np.array(samples))
    elif isinstance(value, list):
        for place, each in enumerate(value, 1):
            yield from _vectors(f"{name} {place}", each)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufUO":
        if value.dtype.kind == "O" and not all(map(np.isscalar, value.flat)):
            yield from _vectors(name, list(value.flat))
        elif value.ndim == 1 and len(value) >= MIN_ROWS:
            yield name, value.astype(value.dtype.newbyteorder("="))
        elif value.ndim == 2 and min(value.shape) <= _MOST_COLUMNS:
            yield from _vectors(name, list(value.T if len(value) >= value.shape[1] else value))
