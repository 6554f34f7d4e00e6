"""What a learning algorithm must provide. A new one is a module with a `Learner`, and a line in `registry.py`."""

import dataclasses
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from baselines.controller import Range
from baselines.learned.actor import Actor
from baselines.settings_file import conditions, task_arguments
from fbc_envs.errors import InputError, whole_number
from fbc_envs.files import PathLike
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.evaluation import fingerprint
from fbc_envs.registry import short_name
from fbc_envs.task import Task
from tuning.learning.base_controller import Rival


@dataclass(frozen=True)
class Hyper:
    """A learner's hyper-parameters. A subclass adds fields; those of type bool, int and float are checked here."""

    steps: int = 4_000_000
    """The budget, in steps of the task."""

    ranges: ClassVar[Mapping[str, tuple[int, int | None]]] = MappingProxyType({})
    """The least and the largest value of a whole number, where they are not 1 and unlimited."""
    shares: ClassVar[tuple[str, ...]] = ()
    """The fields that must be above 0 and at most 1."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type is bool:
                value = bool(value)
            elif field.type is int:
                whole = int(value) if isinstance(value, float) and value.is_integer() else value
                value = whole_number(field.name, whole, *self.ranges.get(field.name, (1, None)))
            elif field.type is float:
                value = finite_number(field.name, value)
            object.__setattr__(self, field.name, value)
        for name in self.shares:
            if not 0 < getattr(self, name) <= 1:
                raise InputError(f"{name} must be above 0 and at most 1, not {getattr(self, name):g}")

    def stored(self) -> dict[str, Any]:
        """The values that name a checkpoint or a study."""
        return dict(vars(self))


class Training(Protocol):
    """One run in progress."""

    @property
    def env_seconds(self) -> float:
        """The wall time that it has spent on playing episodes, since it was made."""

    @property
    def steps(self) -> int:
        """Steps of the task taken so far."""

    def begin(self) -> None:
        """Do what a new run does before it learns. A run that is restored skips this."""

    def learn(self, on_step: Callable[[], None]) -> None:
        """Train to the end of the budget. Call `on_step` often, at moments when `actor` and `save` may be called."""

    def actor(self) -> Actor:
        """The deterministic policy as it is now."""

    def save(self, path: Path, progress: dict[str, Any]) -> None:
        """Write a checkpoint that also holds `progress`. Reading it must run no code."""

    def restore(self, path: Path) -> dict[str, Any]:
        """Go on from a checkpoint, and return the `progress` that was saved with it."""


H = TypeVar("H", bound=Hyper)


class Learner(ABC, Generic[H]):
    """A learning algorithm. Importing it must be cheap, and must work without its optional packages."""

    defaults: H
    """Its hyper-parameters on a task that `recipes.toml` does not list."""
    seeds: ClassVar[int] = 5
    """How many seeds the campaign trains."""
    searched: ClassVar[bool] = False
    """Whether the campaign searches its hyper-parameters."""
    on_every_task: ClassVar[bool] = True
    """If not, the campaign trains it only on the tasks that list it in `recipes.toml`."""
    validations: ClassVar[int] = 20
    """The points of a learning curve. A run writes a checkpoint at each."""
    checkpoint_suffix: ClassVar[str] = ".npz"

    @abstractmethod
    def start(self, run: "Run[H]") -> AbstractContextManager[Training]:
        """A new run. The context sets whatever makes a seed's result repeat, such as the number of threads."""

    @abstractmethod
    def search_space(self, hyper: H) -> dict[str, Range]:
        """What a study that starts from `hyper` varies."""

    def search_starts(self, hyper: H) -> dict[str, dict[str, float]]:
        """The starts that the campaign's search tries, each by how it differs from `hyper`."""
        return {"plain": {}}

    def require(self) -> None:
        """Raise `InputError` if a package that training needs is missing."""

    def check(self, hyper: H) -> None:
        """Raise `InputError` if this learner cannot use these hyper-parameters."""

    def uses_controller(self, hyper: H) -> bool:
        """Whether the best classical controller takes part in training."""
        return False

    def identity(self, run: "Run[H]") -> list[Any]:
        """What else names a checkpoint, besides the task, the algorithm, the seed and the hyper-parameters."""
        return [each] if (each := conditions(run.task)) else []

    def names_run(self, checkpoint: Path) -> bool:
        """Whether a checkpoint holds the facts of its run, as all do but the first release's."""
        return True

    def extra_record(self, run: "Run[H]", steps: int) -> dict[str, Any]:
        """More for the actor's `training` after so many steps. Keys that end in `_steps` count steps spent."""
        return {}


@dataclass(frozen=True)
class Run(Generic[H]):
    """All that an actor depends on."""

    task: Task
    algo: str
    learner: Learner[H]
    seed: int
    hyper: H
    rival: Rival
    """The best classical controller. The learning curve is drawn against it, and some learners build on it."""
    search_steps: int = 0

    def __post_init__(self) -> None:
        self.learner.check(self.hyper)

    @property
    def facts(self) -> dict[str, Any]:
        facts = {"algo": self.algo, "seed": self.seed, "hyper": self.hyper.stored()}
        return {**facts, "fingerprint": fingerprint(self.task)}

    def checkpoint(self, folder: PathLike) -> Path:
        """Where this run, and no other, keeps its checkpoint."""
        digest = hashlib.sha256(json.dumps([self.facts, *self.learner.identity(self)]).encode()).hexdigest()[:8]
        name = f"{short_name(self.task.id)}-{self.algo}-seed{self.seed}-{digest}"
        return Path(folder, name + self.learner.checkpoint_suffix)

    def record(self, steps: int) -> dict[str, Any]:
        """The actor's `training` after so many steps, but for its curve and its times."""
        return {
            **self.facts,
            "arguments": task_arguments(self.task),
            "steps": steps,
            "base_steps": self.rival.steps if self.learner.uses_controller(self.hyper) else 0,
            "search_steps": self.search_steps,
            **self.learner.extra_record(self, steps),
        }
