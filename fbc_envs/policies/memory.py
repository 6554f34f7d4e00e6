"""What a policy remembers by itself: on `self`, in a closure, in a class or in a module's variables.

A snapshot is put back in place. A copy would miss all but the first, and fail on whatever cannot be copied.
"""

import collections
import functools
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

# The objects of the first are not looked into, and the functions, classes and modules of neither.
_OPAQUE = {*sys.stdlib_module_names, "numpy", "numba", "llvmlite"}
_LIBRARIES = {
    *_OPAQUE,
    "fbc_envs",
    "baselines",
    "tuning",
    "leaderboards",
    "torch",
    "tensordict",
    "torchrl",
    "jax",
    "keras",
}
_LARGEST_ARRAY = 1 << 24
"""In bytes; anything larger is data or weights."""
_ABSENT = object()


def _package(name: object) -> str:
    return str(name).partition(".")[0]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _names(each)


class Snapshot:
    """All that `policy` can reach and change, as it is now."""

    def __init__(self, policy: Any) -> None:
        self.unsaved: list[str] = []
        """The generators that it holds, which cannot be wound back."""
        self._places: list[tuple[Callable[[], bool], Callable[[], Any]]] = []
        """For each place: whether it is as it was, and what makes it so."""
        self._home = _package(getattr(policy, "__module__", ""))
        """The policy's own package is looked into even if it is installed."""
        visited, waiting = {}, [policy]
        while waiting:
            if id(each := waiting.pop()) not in visited:
                visited[id(each)] = each
                waiting += self._save(each)

    def changed(self) -> bool:
        return not all(same() for same, _ in self._places)

    def restore(self) -> None:
        for same, put_back in self._places:
            if not same():
                put_back()

    def _is_users(self, module: object) -> bool:
        package, file = _package(module), str(getattr(sys.modules.get(str(module)), "__file__", ""))
        installed = "site-packages" in file or "dist-packages" in file
        return package not in _LIBRARIES and (package == self._home or not installed)

    def _save(self, value: Any) -> list[Any]:
        """Keep what `value` itself holds, and give what it leads to."""
        kind = type(value)  # `isinstance` would ask the object, which may be a proxy.
        if issubclass(kind, np.ndarray):
            if value.flags.writeable and value.nbytes <= _LARGEST_ARRAY:
                array = value.copy()
                self._places.append((lambda: value.tobytes() == array.tobytes(), lambda: np.copyto(value, array)))
            return []
        if (torch := sys.modules.get("torch")) and issubclass(kind, torch.Tensor):
            tensor = value.detach().clone()
            self._places.append((lambda: value.equal(tensor), lambda: setattr(value, "data", tensor.clone())))
            return []
        if issubclass(kind, dict | list | set | collections.deque):
            return self._save_container(value)
        if issubclass(kind, types.GeneratorType):
            self.unsaved.append(value.__name__)
        if issubclass(kind, tuple):
            return list(value)
        if issubclass(kind, types.MethodType | types.BuiltinMethodType):
            return [value.__self__, getattr(value, "__func__", None)]
        if issubclass(kind, functools.partial):
            return [value.func, value.args, value.keywords]
        if issubclass(kind, staticmethod | classmethod | property):
            return [value.fget if issubclass(kind, property) else value.__func__]
        if issubclass(kind, types.FunctionType):
            return self._save_function(value)
        if issubclass(kind, type | types.ModuleType):
            if not self._is_users(value.__module__ if issubclass(kind, type) else value.__name__):
                return []
            names = [name for name in vars(value) if not name.startswith("__") or name == "__call__"]
            return [*self._save_attributes(value, names), *(value.__bases__ if issubclass(kind, type) else ())]
        if _package(kind.__module__) in _OPAQUE and not issubclass(kind, types.SimpleNamespace):
            return []
        members = (each for base in kind.__mro__ for each in vars(base).values())
        slots = [each.__name__ for each in members if isinstance(each, types.MemberDescriptorType)]
        return [kind, getattr(value, "__dict__", None), *self._save_attributes(value, slots)]

    def _save_container(self, value: Any) -> list[Any]:
        def contents() -> list[Any]:
            return [*value, *value.values()] if isinstance(value, dict) else list(value)

        def put_back() -> None:
            value.clear()
            (value.update if isinstance(value, dict | set) else value.extend)(items)

        held, items = contents(), dict(value) if isinstance(value, dict) else list(value)
        self._places.append((lambda: [*map(id, contents())] == [*map(id, held)], put_back))
        return held

    def _save_function(self, function: types.FunctionType) -> list[Any]:
        cells = function.__closure__ or ()
        reached = [held for cell in cells for held in self._save_attributes(cell, ["cell_contents"])]
        if not self._is_users(function.__globals__.get("__name__")):
            return reached
        scope = function.__globals__
        for name in set(_names(function.__code__)):
            place = (functools.partial(method, name) for method in (scope.get, scope.__setitem__, scope.__delitem__))
            reached.append(self._save_place(*place))
        return [*reached, vars(function), function.__defaults__, function.__kwdefaults__]

    def _save_attributes(self, owner: Any, names: list[str]) -> list[Any]:
        def read(name: str, default: Any) -> Any:
            try:  # A class's own entry, since `getattr` would bind a method anew each time.
                return vars(owner).get(name, default) if isinstance(owner, type) else getattr(owner, name, default)
            except ValueError:  # an empty cell
                return default

        write, delete = functools.partial(setattr, owner), functools.partial(delattr, owner)
        return [self._save_place(*(functools.partial(each, name) for each in (read, write, delete))) for name in names]

    def _save_place(self, read: Callable[..., Any], write: Callable[..., Any], delete: Callable[..., Any]) -> Any:
        held = read(_ABSENT)
        self._places.append((lambda: read(_ABSENT) is held, delete if held is _ABSENT else lambda: write(held)))
        return held
