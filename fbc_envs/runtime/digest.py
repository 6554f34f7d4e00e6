"""A digest of all that Numba freezes into a function: its bytecode, the kernels that it calls and their constants.

It follows the objects themselves, so neither the form of an import nor a file's path or date matters.
"""

import dis
import enum
import functools
import hashlib
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba.core.typing.templates import builtin_registry

from fbc_envs.user_code import is_installed

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "numba"}
_first_seen: dict[types.FunctionType, str] = {}


class _UnknownError(Exception):
    """What is compiled cannot be told from the objects."""


def digest(function: Callable[..., Any]) -> str | None:
    """The digest, or None if the function uses something that a digest cannot follow, such as a C function."""
    try:
        return _Walk().function(function)
    except _UnknownError:
        return None


def hashed(parts: Iterable[object]) -> str:
    """One short name for these parts."""
    return hashlib.sha256("\0".join(map(str, parts)).encode(errors="replace")).hexdigest()[:32]


@functools.cache
def _globals_read(code: types.CodeType) -> list[str]:
    return [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]


def _with_inner(code: types.CodeType) -> list[types.CodeType]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [code, *(found for each in inner for found in _with_inner(each))]


@functools.cache
def _in_place(package: str, module: object) -> bool:
    """A user's profile.py is not the standard library's. `module` is there to key the cache."""
    return is_installed(package)


def _from_library(module: object) -> bool:
    package = str(module).partition(".")[0]
    return package in _LIBRARIES and _in_place(package, sys.modules.get(package))


class _Walk:
    def __init__(self) -> None:
        self._done: dict[Any, str] = {}
        self._overloads: dict[int, list[Any]] = {}
        for function, kind in builtin_registry.globals:
            self._overloads.setdefault(id(function), []).extend(getattr(kind, "templates", ()))

    def function(self, function: Any) -> str:
        if function not in self._done:
            self._done[function] = function.__name__  # It may call itself.
            codes, scope = _with_inner(function.__code__), function.__globals__
            attributes = sorted({name for code in codes for name in code.co_names})
            used = [scope[name] for code in codes for name in _globals_read(code) if name in scope]
            used += [cell.cell_contents for cell in function.__closure__ or ()]
            used += [function.__code__, function.__defaults__, tuple((function.__kwdefaults__ or {}).items())]
            found = hashed([function.__module__, *(self.value(each, attributes) for each in used)])
            # Numba keeps a kernel as it first compiled it, so after a constant has changed either may be in use.
            if _first_seen.setdefault(function, found) != found:
                raise _UnknownError
            self._done[function] = found
        return self._done[function]

    def _overload(self, template: Any) -> str:
        """What Numba compiles in a function's place: for a kernel, the function itself."""
        if not hasattr(template, "_overload_func"):
            raise _UnknownError
        chooser = template._overload_func
        return hashed([template._jit_options, "" if _from_library(chooser.__module__) else self.function(chooser)])

    def value(self, value: Any, attributes: list[str], within: tuple[types.ModuleType, ...] = ()) -> str:
        """`attributes` are the names that the code may look up in a module, and `within` the modules on the way."""

        def each_of(*parts: Any) -> str:
            return hashed(self.value(part, attributes, within) for part in parts)

        if isinstance(value, types.ModuleType):
            if value in within or _from_library(value.__name__):
                return value.__name__
            members = [(name, vars(value)[name]) for name in attributes if name in vars(value)]
            return self.value(tuple(members), attributes, (*within, value))
        if isinstance(value, enum.Enum):
            return each_of(type(value).__name__, value.name, value.value)
        if isinstance(value, np.ndarray | np.generic):
            return hashed([value.dtype, value.shape, value.tobytes().hex()])
        if value is None or value is ... or isinstance(value, int | float | complex | str | bytes | np.dtype):
            return repr(value)
        if isinstance(value, tuple):
            return each_of(type(value), *value)
        if isinstance(value, frozenset):
            return each_of(*sorted(value, key=repr))
        if isinstance(value, types.CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars, value.co_argcount
            return each_of(value.co_code, value.co_exceptiontable, value.co_consts, *names)
        if hasattr(value, "py_func"):  # compiled by Numba itself
            return hashed([self.function(value.py_func), sorted(value.targetoptions.items()), value.locals])
        if isinstance(value, types.FunctionType) and not _from_library(value.__module__):
            return hashed([self.function(value), *map(self._overload, self._overloads.get(id(value), ()))])
        if isinstance(value, enum.EnumMeta):
            return each_of(value.__module__, *value)
        if isinstance(value, type) and hasattr(value, "_field_defaults"):  # a named tuple
            return each_of(value.__module__, value.__name__, value._fields, *value._field_defaults.items())  # type: ignore[attr-defined]
        if isinstance(value, type) and issubclass(value, Exception):
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, np.ufunc) or (_from_library(getattr(value, "__module__", "")) and callable(value)):
            return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', value)}"
        raise _UnknownError
