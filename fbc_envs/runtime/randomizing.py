"""`randomize=`: a true plant of its own for each episode, on kernels that know of one plant only.

Kernels read the plant from the setup, which all episodes share. So before it runs an episode's kernels, the engine
writes that episode's values over the words of the setup that depend on the randomised parameters. Those words are
found by comparing the setups of the task's variants on a few plants.

Where the setup holds a parameter as it is, each episode draws it from its whole range. Where the setup holds something
that Python derives from it, such as a sampled matrix, each episode draws one of `TABULATED` plants.
"""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import only_with
from fbc_envs.runtime.draws import PARAMETER_CHANNEL, uniform, word
from fbc_envs.runtime.records import Array, Record, interned, record
from fbc_envs.task import Task

TABULATED = 256
_INSIDE = 0.3819660112501051  # An irrational share of a range, at which nothing rounds as it does at the ends.
_known: "weakref.WeakKeyDictionary[Task, TruePlant]" = weakref.WeakKeyDictionary()


class TruePlant(NamedTuple):
    """What a batch needs to run a task on its true plant."""

    task: Task
    """The task itself; with `randomize=`, its variant on the plant in the middle of the ranges."""
    names: tuple[str, ...] = ()
    """The parameters that episodes draw, in the order of an episode's `randomized` values."""
    draws: Mapping[str, Any] | None = None
    """The `randomized` field of the setup."""


@only_with("randomized", lambda setup, episode: None)
def use_plant(setup: Record, episode: Record) -> None:
    """Make the setup that of this episode's plant."""
    draws = setup.randomized
    for j in range(draws.places):
        setup.words[draws.place[j]] = episode.randomized[draws.source[j]]


@only_with("randomized", lambda setup, episode: None)
def draw_plant(setup: Record, episode: Record) -> None:
    """Give a new episode its plant."""
    draws = setup.randomized
    row = int(uniform(episode.key, PARAMETER_CHANNEL, 0, 0.0, len(draws.table)))
    for j in range(len(episode.randomized)):
        episode.randomized[j] = draws.table[row, j]
    for j in range(draws.continuous):
        episode.randomized[j] = uniform(episode.key, PARAMETER_CHANNEL, 1 + j, draws.low[j], draws.high[j])
    use_plant(setup, episode)


def true_plant(task: Task) -> TruePlant:
    """How `task` varies with `randomize=`. An `InputError` says why a parameter cannot be randomised."""
    if not task.randomized:
        return TruePlant(task)
    if task not in _known:
        _known[task] = _Variants(task).true_plant()
    return _known[task]


def with_words(setups: NDArray[np.void], first: str) -> NDArray[np.void]:
    """`setups` with a further field, `words`, that lies over the field `first` and all that follow it."""
    fields: dict[str, Any] = dict(setups.dtype.fields or {})
    start, size = fields[first][1], setups.itemsize
    fields["words"] = np.dtype((float, ((size - start) // 8,))), start
    formats, offsets = zip(*fields.values(), strict=True)
    layout = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size, "aligned": True}
    return interned(setups.view(np.dtype(layout)))  # type: ignore[call-overload]


class _Variants:
    """The setups of a task on plants within its ranges. A plant is a row with a value for each drawn parameter."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._fixed = {name: low for name, (low, high) in task.randomized.items() if low == high}
        self._names = tuple(name for name in task.randomized if name not in self._fixed)
        self._low, self._high = np.array([task.randomized[name] for name in self._names]).reshape(-1, 2).T
        self._middle = self._variant((self._low + self._high) / 2)

    def _variant(self, plant: Array) -> Task:
        return self._task.variant(self._fixed | dict(zip(self._names, plant.tolist(), strict=True)))

    def true_plant(self) -> TruePlant:
        if not self._names:
            return TruePlant(self._middle)
        count = len(self._names)
        self._setup = self._middle.setup()
        self._layout, self._words = self._packed(self._middle)
        alone = np.eye(count) / 2
        plants = self._at(np.vstack([0.5 - alone, 0.5 + alone, np.outer([0, 1, _INSIDE], np.ones(count))]))
        places, values = self._changes(plants)
        moved = (values.view(np.uint64) != self._words[places]).any(axis=1)
        for name, below, above in zip(self._names, moved[:count], moved[count:], strict=False):
            if not (below or above):
                raise InputError(f"randomize cannot reach {name} of {self._task.id}: its setup() does not depend on it")
        same = (values[:, :, None] == plants[:, None, :]).all(axis=0)
        if same.any(axis=1).all():
            table, sources, continuous = plants[:1], same.argmax(axis=1), count
        else:
            plants = self._at(_latin_hypercube(f"{self._task.id} {self._task.split}", count))
            places, values = self._changes(plants)
            table, sources, continuous = np.hstack([plants, values]), count + np.arange(len(places)), 0
        columns = {"low": self._low, "high": self._high, "place": places, "source": sources, "table": table}
        draws = {"continuous": continuous, "places": len(places)} | {key: _padded(x) for key, x in columns.items()}
        return TruePlant(self._middle, self._names, draws)

    def _at(self, shares: Array) -> Array:
        return np.clip(self._low + shares * (self._high - self._low), self._low, self._high)

    def _packed(self, variant: Task) -> tuple[object, NDArray[np.uint64]]:
        """All that must not depend on the plant, and the words of the setup."""
        setup = variant.setup() | {name: self._setup[name] for name in variant.unrandomized_setup}
        packed = record(**setup, whole_words=0.0)
        return (packed.dtype, record(**variant.state()).dtype, variant.kernels), packed.view(np.uint64)

    def _changes(self, plants: Array) -> tuple[NDArray[np.intp], Array]:
        """Which words differ from the middle plant's on any of `plants`, and those words for each plant."""
        changes = []
        for plant in plants:
            layout, words = self._packed(self._variant(plant))
            if layout != self._layout:
                raise InputError(
                    f"randomize cannot vary {', '.join(self._names)} of {self._task.id}: the sizes in its setup() or "
                    "state() change with the plant. Size them by task.parameter_range(name)"
                )
            changed = np.flatnonzero(words != self._words)
            changes.append((changed, words[changed]))
        places = np.unique(np.concatenate([changed for changed, _ in changes]))
        values = np.tile(self._words[places], (len(plants), 1))
        for row, (changed, words) in zip(values, changes, strict=True):
            row[np.searchsorted(places, changed)] = words
        return places, values.view(float)


def _latin_hypercube(name: str, count: int) -> Array:
    """`TABULATED` points in the unit cube, one in each equal slice of each axis, which depend on `name` alone."""

    def draws(channels: Iterable[int]) -> Array:
        keys, rows = np.full(TABULATED, word(name), np.uint64), np.arange(TABULATED)
        return np.column_stack([uniform(keys, channel, rows, 0.0, 1.0) for channel in channels])  # type: ignore[arg-type, misc]

    return (draws(range(count)).argsort(axis=0) + draws(range(count, 2 * count))) / TABULATED


def _padded(values: NDArray[Any]) -> NDArray[Any]:
    """With zeros up to a power of two on the last axis, so that most choices of parameters share the compiled code."""
    length = values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, max(8, 1 << (length - 1).bit_length()) - length)])
