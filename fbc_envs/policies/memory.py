"""The fallback for a policy that does not declare its memory: restore all that it can reach, and check by a replay."""

import argparse
import collections
import copy
import functools
import gc
import random
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from numba.core.serialize import ReduceMixin

from fbc_envs.errors import InputWarning
from fbc_envs.policies.contract import Predict, is_instance
from fbc_envs.task import Task
from fbc_envs.user_code import is_installed

LARGEST_ARRAY = 1 << 24
"""In bytes. Anything larger is taken for data or weights."""
MOST_REPLAYED = 1 << 16
"""Observations."""
_LINKS = (tuple, types.MethodType, types.BuiltinMethodType, staticmethod, classmethod, property, functools.partial)
# The standard library's other objects are files, queues, loggers and the like, which must not be wound back.
_HOLDERS = (types.SimpleNamespace, argparse.Namespace, collections.UserDict, collections.UserList)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_ABSENT = object()


class Snapshot:
    """All that some policies can reach and change, as it is now: on `self`, in closures, classes and modules."""

    def __init__(self, *policies: Any) -> None:
        self.complete = True
        """False if they hold a Python generator, which cannot be wound back."""
        self.generators: list[Any] = [random, np.random, sys.modules.get("torch")]
        """Of random numbers. They are not restored, so that each episode gets new ones."""
        self._places: list[tuple[Callable[[], bool], Callable[[], Any]]] = []
        """For each place: whether it is as it was, and what makes it so."""
        self._homes = {getattr(each, "__module__", None) for each in policies}
        visited, waiting = {}, list(policies)
        while waiting:
            if id(each := waiting.pop()) not in visited:
                visited[id(each)] = each
                waiting += self._save(each) or ()

    def restore(self) -> None:
        """Put back whatever has changed."""
        for same, put_back in self._places:
            if not same():
                put_back()

    def _save(self, value: Any) -> list[Any] | None:
        """Keep what `value` itself holds, and give what it leads to."""
        kind = type(value)  # `isinstance` would ask the object, which may be a proxy.
        if issubclass(kind, _GENERATORS) or is_instance(value, "torch", "Generator"):
            self.generators.append(value)
        elif issubclass(kind, gymnasium.Space):  # It makes its generator on first use.
            return [value.np_random]
        elif issubclass(kind, np.ndarray):
            if value.flags.writeable and value.nbytes <= LARGEST_ARRAY:
                array = value.copy()
                self._places.append((lambda: value.tobytes() == array.tobytes(), lambda: np.copyto(value, array)))
        elif is_instance(value, "torch", "Tensor"):
            tensor = value.detach().clone()
            self._places.append((lambda: value.equal(tensor), lambda: setattr(value, "data", tensor.clone())))
        elif issubclass(kind, dict | list | set | collections.deque):
            return [*self._save_contents(value), getattr(value, "__dict__", None)]
        elif issubclass(kind, _LINKS):
            return gc.get_referents(value)
        elif issubclass(kind, types.FunctionType):
            return self._save_function(value)
        elif issubclass(kind, type | types.ModuleType):
            if not is_installed(str(value.__module__ if issubclass(kind, type) else value.__name__)):
                names = [name for name in vars(value) if not name.startswith("__") or name == "__call__"]
                return [*self._save_attributes(value, names), *getattr(value, "__bases__", ())]
        elif issubclass(kind, types.GeneratorType):
            self.complete = False
        elif hasattr(kind, "cache_clear") and not is_installed(str(value.__module__)):
            if not value.cache_info().currsize:
                self._places.append((lambda: not value.cache_info().currsize, value.cache_clear))
        elif issubclass(kind, _HOLDERS) or not (_is_standard(kind) or issubclass(kind, Task | ReduceMixin)):
            # A task is no memory, and neither is what Numba has compiled.
            members = (each for base in kind.__mro__ for each in vars(base).values())
            slots = [each.__name__ for each in members if isinstance(each, types.MemberDescriptorType)]
            return [kind, getattr(value, "__dict__", None), *self._save_attributes(value, slots)]
        return None

    def _save_contents(self, value: Any) -> list[Any]:
        def contents() -> list[Any]:
            return [*value, *value.values()] if isinstance(value, dict) else list(value)

        def put_back() -> None:
            value.clear()
            (value.update if isinstance(value, dict | set) else value.extend)(items)

        held, items = contents(), dict(value) if isinstance(value, dict) else list(value)
        self._places.append((lambda: [*map(id, contents())] == [*map(id, held)], put_back))
        return held

    def _save_function(self, value: types.FunctionType) -> list[Any]:
        reached = [held for cell in value.__closure__ or () for held in self._save_attributes(cell, ["cell_contents"])]
        if (module := value.__globals__.get("__name__")) not in self._homes and is_installed(str(module)):
            return reached
        scope = argparse.Namespace()
        scope.__dict__ = value.__globals__
        reached += self._save_attributes(scope, [name for name in _names(value.__code__) if not name.startswith("__")])
        return [*reached, vars(value), value.__defaults__, value.__kwdefaults__]

    def _save_attributes(self, owner: Any, names: list[str]) -> list[Any]:
        def read(name: str) -> Any:
            try:  # A class's own entry, since `getattr` would bind a method anew each time.
                return vars(owner).get(name, _ABSENT) if isinstance(owner, type) else getattr(owner, name, _ABSENT)
            except ValueError:  # an empty cell
                return _ABSENT

        def put_back() -> None:
            for name in [name for name in held if read(name) is not held[name]]:
                delattr(owner, name) if held[name] is _ABSENT else setattr(owner, name, held[name])

        held = {name: read(name) for name in names}
        self._places.append((lambda: all(read(name) is held[name] for name in held), put_back))
        return list(held.values())


class Replay:
    """The first `steps` calls of a policy. Restored, and with the same random numbers, it must answer them alike."""

    def __init__(self, memory: Snapshot, steps: int) -> None:
        self._memory, self._steps, self._calls = memory, steps, list[Any]()
        self._rewind = _positions(memory.generators)

    def recording(self, predict: Predict) -> Predict:
        """`predict`, whose first calls are kept."""

        def recorded(observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
            if len(self._calls) > min(self._steps, MOST_REPLAYED // len(starting)) + 1:
                return predict(observations, state, starting)
            seen, (actions, state) = copy.deepcopy(observations), predict(observations, state, starting)
            self._calls.append((seen, starting, np.array(actions)))
            return actions, state

        return recorded

    def check(self, predict: Predict) -> None:
        """Warn unless it answers alike."""
        onward, state, alike = _positions(self._memory.generators), None, self._memory.complete
        for move in self._rewind:
            move()
        try:
            for observations, starting, expected in self._calls:
                actions, state = predict(observations, state, starting)
                alike &= bool((np.abs(actions - expected) <= 1e-6).all())
        except Exception:  # It did not expect to start again.
            alike = False
        for move in onward:
            move()
        if not alike:
            text = (
                "the policy's episodes may not be independent: it keeps memory that cannot be restored, or draws from "
                "a new unseeded generator. Declare its memory: keep it in the state of predict (in a Controller, the "
                "array from start), give it a reset() method, or pass a class, which is made afresh"
            )
            warnings.warn(text, InputWarning, stacklevel=4)


def _positions(generators: list[Any]) -> list[Callable[[], Any]]:
    """What puts each random generator back to where it is now."""
    moves: list[Callable[[], Any]] = []
    for each in generators:
        if isinstance(each, np.random.Generator):
            moves.append(functools.partial(setattr, each.bit_generator, "state", each.bit_generator.state))
        for name in ("state", "_state", "_rng_state"):  # The spellings of Python, NumPy and torch.
            if hasattr(each, f"get{name}") and not isinstance(each, random.SystemRandom):
                moves.append(functools.partial(getattr(each, f"set{name}"), getattr(each, f"get{name}")()))
    return moves


def _is_standard(kind: type) -> bool:
    package = str(kind.__module__).partition(".")[0]
    return package in sys.stdlib_module_names and is_installed(package)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _names(each)
