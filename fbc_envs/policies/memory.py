"""The fallback for a policy that does not declare its memory: all that it can reach is restored in place."""

import argparse
import collections
import contextlib
import functools
import queue
import random
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from numba.core.serialize import ReduceMixin

from fbc_envs.policies.contract import is_instance
from fbc_envs.task import Task
from fbc_envs.user_code import is_installed

LARGEST_ARRAY = 1 << 24
"""In bytes. Anything larger is taken for data or weights."""
# The standard library's other objects are files, threads, loggers and the like, which must not be wound back.
_HOLDERS = (types.SimpleNamespace, argparse.Namespace, collections.UserDict, collections.UserList, collections.ChainMap)
_ABSENT = object()


class _Scope:
    """A function's global variables as attributes."""


class Snapshot:
    """All that some policies can reach and change, as it is now: on `self`, in closures, classes and modules."""

    def __init__(self, *policies: Any) -> None:
        self.complete = True
        """False if they hold a Python generator, which cannot be wound back."""
        self._places: list[tuple[Callable[[], bool], Callable[[], Any]]] = []
        """For each place: whether it is as it was, and what makes it so."""
        self._random: list[Any] = [random, np.random]
        self._homes = {getattr(each, "__module__", None) for each in policies}
        visited, waiting = {}, list(policies)
        while waiting:
            if id(each := waiting.pop()) not in visited:
                visited[id(each)] = each
                waiting += self._save(each)

    def restore(self) -> None:
        """Put everything back but the random generators, which run on."""
        for same, put_back in self._places:
            if not same():
                put_back()

    def random_state(self) -> list[Callable[[], Any]]:
        """What puts each random generator, the global ones included, back to where it is now."""
        setters: list[Callable[[], Any]] = []
        for each in self._random:
            if isinstance(each, np.random.Generator):
                setters.append(functools.partial(setattr, each.bit_generator, "state", each.bit_generator.state))
            elif hasattr(each, "get_state"):
                setters.append(functools.partial(each.set_state, each.get_state()))
            else:
                with contextlib.suppress(NotImplementedError):  # SystemRandom has no state.
                    setters.append(functools.partial(each.setstate, each.getstate()))
        if torch := sys.modules.get("torch"):
            setters.append(functools.partial(torch.set_rng_state, torch.get_rng_state()))
        return setters

    def _save(self, value: Any) -> list[Any]:
        """Keep what `value` itself holds, and give what it leads to."""
        kind = type(value)  # `isinstance` would ask the object, which may be a proxy.
        if issubclass(kind, np.random.Generator | np.random.RandomState | random.Random) or is_instance(
            value, "torch", "Generator"
        ):
            self._random.append(value)
        elif issubclass(kind, gymnasium.Space):  # It makes its generator on first use.
            return [value.np_random]
        elif issubclass(kind, np.ndarray):
            if value.flags.writeable and value.nbytes <= LARGEST_ARRAY:
                array = value.copy()
                self._places.append((lambda: value.tobytes() == array.tobytes(), lambda: np.copyto(value, array)))
        elif is_instance(value, "torch", "Tensor"):
            tensor = value.detach().clone()
            self._places.append((lambda: value.equal(tensor), lambda: setattr(value, "data", tensor.clone())))
        elif issubclass(kind, dict | list | set | collections.deque | tuple):
            return [*self._save_contents(value), getattr(value, "__dict__", None)]
        elif issubclass(kind, types.GeneratorType):
            self.complete = False
        elif issubclass(kind, type | types.ModuleType | types.FunctionType):
            return self._save_code(value)
        elif not issubclass(kind, Task | ReduceMixin):  # A task is no memory, and neither is what Numba has compiled.
            return self._save_object(value)
        return []

    def _save_contents(self, value: Any) -> list[Any]:
        def contents() -> list[Any]:
            return [*value, *value.values()] if isinstance(value, dict) else list(value)

        def put_back() -> None:
            value.clear()
            (value.update if isinstance(value, dict | set) else value.extend)(items)

        held, items = contents(), dict(value) if isinstance(value, dict) else list(value)
        if not isinstance(value, tuple):
            self._places.append((lambda: [*map(id, contents())] == [*map(id, held)], put_back))
        return held

    def _save_code(self, value: Any) -> list[Any]:
        """The variables of a library's modules and classes are left alone."""
        if not isinstance(value, types.FunctionType):
            if is_installed(str(value.__module__ if isinstance(value, type) else value.__name__)):
                return []
            names = [name for name in vars(value) if not name.startswith("__") or name == "__call__"]
            return [*self._save_attributes(value, names), *getattr(value, "__bases__", ())]
        reached = [held for cell in value.__closure__ or () for held in self._save_attributes(cell, ["cell_contents"])]
        if (module := value.__globals__.get("__name__")) not in self._homes and is_installed(str(module)):
            return reached
        scope = _Scope()
        scope.__dict__ = value.__globals__
        reached += self._save_attributes(scope, [name for name in _names(value.__code__) if not name.startswith("__")])
        return [*reached, vars(value), value.__defaults__, value.__kwdefaults__]

    def _save_object(self, value: Any) -> list[Any]:
        kind = type(value)
        if issubclass(kind, types.MethodType | types.BuiltinMethodType | staticmethod | classmethod | property):
            return [getattr(value, name, None) for name in ("__self__", "__func__", "fget")]
        if issubclass(kind, functools.partial):
            return [value.func, value.args, value.keywords]
        if issubclass(kind, queue.Queue):
            return [value.queue]
        if hasattr(kind, "cache_clear") and not is_installed(str(value.__module__)):
            if not value.cache_info().currsize:
                self._places.append((lambda: not value.cache_info().currsize, value.cache_clear))
            return [value.__wrapped__]
        package = str(kind.__module__).partition(".")[0]
        if package in sys.stdlib_module_names and is_installed(package) and not issubclass(kind, _HOLDERS):
            return []
        members = (each for base in kind.__mro__ for each in vars(base).values())
        slots = [each.__name__ for each in members if isinstance(each, types.MemberDescriptorType)]
        return [kind, getattr(value, "__dict__", None), *self._save_attributes(value, slots)]

    def _save_attributes(self, owner: Any, names: list[str]) -> list[Any]:
        def read(name: str) -> Any:
            try:  # A class's own entry, since `getattr` would bind a method anew each time.
                return vars(owner).get(name, _ABSENT) if isinstance(owner, type) else getattr(owner, name, _ABSENT)
            except ValueError:  # an empty cell
                return _ABSENT

        def changed() -> list[str]:
            return [name for name, value in held.items() if read(name) is not value]

        def put_back() -> None:
            for name in changed():
                delattr(owner, name) if held[name] is _ABSENT else setattr(owner, name, held[name])

        if held := {name: read(name) for name in names}:
            self._places.append((lambda: not changed(), put_back))
        return list(held.values())


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _names(each)
