"""The two decorators through which all Numba code is compiled and cached."""

import functools
import hashlib
import re
import sys
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Let compiled code call `function`. From Python it stays a plain function, so arithmetic also takes arrays."""
    register_jitable(error_model="numpy", forceinline=True)(function)
    return function


def compiled(
    function: Function, *, callees: Iterable[Callable[..., Any]] = (), variant: str = "", nogil: bool = False
) -> Function:
    """Compile `function` as an entry point from Python, cached on disk.

    Numba's cache notices only edits to the function's own file. So the cached name carries a digest of every module
    of the project that its module imports, and of those of `callees`, the kernels that a closure captured.
    `variant` keeps apart the cache files of one closure's versions, which processes may write at the same time.
    """
    callees = tuple(callees)
    modules = sorted({name for each in (function, *callees) for name in _imported(each.__module__)})
    sources = [_source(name) for name in modules]
    names = [each.__qualname__ for each in callees]
    digest = hashlib.sha256("\0".join([*sources, *names, variant, str(nogil)]).encode()).hexdigest()[:16]
    named = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    named.__doc__ = function.__doc__
    named.__qualname__ = f"{function.__name__}_{digest}"
    try:
        return njit(cache=all(sources), error_model="numpy", nogil=nogil)(named)
    except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
        return njit(error_model="numpy", nogil=nogil)(named)


@functools.cache
def _source(module: str) -> str:
    """A module's text; empty for code typed into a prompt or a notebook, which cannot be cached."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_text(encoding="utf-8") + "\n" if file and Path(file).is_file() else ""


def _imported(module: str) -> set[str]:
    """`module` and all that it imports by `from ... import`, from its own package and from this one."""
    packages = {module.partition(".")[0], "fbc_envs", "baselines"}
    found, waiting = set(), [module]
    while waiting:
        current = waiting.pop()
        if current in found:
            continue
        found.add(current)
        for origin, names in _IMPORT.findall(_source(current)):
            if origin.startswith("."):
                depth = len(origin) - len(origin.lstrip("."))
                parent = str(sys.modules[current].__package__).rsplit(".", depth - 1)[0]
                origin = f"{parent}.{origin[depth:]}".rstrip(".")
            if origin.partition(".")[0] in packages:
                submodules = [f"{origin}.{name}" for name in re.findall(r"\w+", names)]
                loaded = [name for name in submodules if name in sys.modules]
                waiting += loaded if len(loaded) == len(submodules) else [origin, *loaded]
    return found
