"""The result record: what one controller did on one split of one task, and what made it."""

import dataclasses
import functools
import hashlib
import itertools
import json
import re
import warnings
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.policies.episode_costs import labelled
from fbc_envs.registry import short_name
from fbc_envs.runtime.records import Array

VERSION = 1
COMMITTED = Path(__file__).parents[1] / "results"
Kind = Literal["classical", "predictive", "learned", "user", "yardstick"]
NOT_LEARNING = ("classical", "predictive")
_OPTIONAL_PER_RUN = ("reversals", "offset")
_OPTIONAL_TYPES = {"keeps_margin": (bool,), "cpu_seconds": (int, float), "published_episodes": (int,)}


@functools.cache
def package_versions() -> dict[str, str]:
    """The versions of the packages that a result depends on."""
    return {name: metadata.version(name) for name in ("fbc-envs", "gymnasium", "numba", "numpy", "scipy")}


@dataclass(frozen=True)
class ResultRecord:
    """What one method did on one split of one task.

    A *run* is one policy on all episodes: a learned method has one for each training seed, and any other just one.
    """

    task: str
    """The task's full id."""
    controller: str
    """The method's name."""
    kind: Kind
    """`classical`, `predictive`, `learned`, `user`, or `yardstick` for a lower bound or an oracle."""
    split: str
    """`train`, `validation`, `test` or `shift`."""
    seed: int
    """The episodes are those that an environment plays in turn after `reset(seed=seed)`."""
    fingerprint: str
    """A digest of the task's behaviour on this split."""
    cost: list[list[float]]
    """Per run and episode, in the task's unit."""
    travel: list[float] = field(default_factory=list)
    """Per run, how far the actuators moved in a mean episode, in full ranges."""
    violations: list[float] = field(default_factory=list)
    """Per run, the seconds outside the limits in a mean episode."""
    trips: list[int] = field(default_factory=list)
    """Per run, the episodes that tripped."""
    decision_seconds: float = 0.0
    """Wall time per action, with all episodes in one batch."""
    steps_spent: int | None = None
    """Environment steps that went into tuning or training one run, if known."""
    settings: dict[str, Any] = field(default_factory=dict)
    """A controller's settings, or a learner's hyper-parameters."""
    training_seeds: list[int] = field(default_factory=list)
    """Per run, where known."""
    curves: list[dict[str, Any]] = field(default_factory=list)
    """Per run: `points` of (steps, validation cost), and the `classical_cost` of the controller `classical`."""
    comparable: bool = True
    """False where the task was changed: by a plant, a scenario, a cost, faults or sunlight."""
    arguments: dict[str, Any] = field(default_factory=dict)
    """The keywords with which the task was made."""
    versions: dict[str, str] = field(default_factory=package_versions)
    """Of the packages that made the record."""
    reversals: list[float] | None = None
    """Per run, the actuators' changes of direction per hour."""
    offset: list[float] | None = None
    """Per run, on a single loop: the error that remains at a held set point, in the output's unit."""
    keeps_margin: bool | None = None
    """On a single loop, whether every run has a gain margin of 2 or more; None if that was not measured here."""
    cpu_seconds: float | None = None
    """CPU time that went into tuning or training one run, if known."""
    published_episodes: int | None = None
    """Set where the record was taken from the leaderboard: `travel`, `violations`, `trips` and `reversals` are then of
    this many episodes, of which `cost` holds the first."""

    @property
    def costs(self) -> Array:
        """`cost` as an array (run, episode), which knows its episodes when it is given to `compare`."""
        return labelled(self.cost, self.task, self.split, self.seed)

    @property
    def conditions(self) -> tuple[int, str]:
        """What the records of one benchmark of a task share on all its splits."""
        return self.seed, "" if self.comparable else json.dumps(self.arguments, sort_keys=True)

    @property
    def sample(self) -> tuple[Any, ...]:
        """Records of a task and a split can be compared only if this is the same."""
        return *self.conditions, self.fingerprint, len(self.cost[0])

    def is_like(self, other: "ResultRecord") -> bool:
        """Whether it is of the same episodes as `other`. A slow bound may be of the first of them only."""
        if self.kind == "yardstick":
            return self.sample[:-1] == other.sample[:-1] and self.sample[-1] <= other.sample[-1]
        return self.sample == other.sample

    def write(self, folder: PathLike) -> Path:
        """Write it as `TASK/METHOD.SPLIT.json` under `folder`, and give that path."""
        return write_json(record_path(folder, self.task, self.controller, self.split), "result", VERSION, vars(self))

    @classmethod
    def read(cls, path: PathLike) -> "ResultRecord":
        """The record in a file, with None for the keys that older files lack. A damaged one raises `InputError`."""
        document = read_json(path, "result", VERSION)
        absent = [name for name in (*_OPTIONAL_PER_RUN, *_OPTIONAL_TYPES) if name not in document]
        try:
            record = cls(
                **{each.name: document[each.name] for each in dataclasses.fields(cls) if each.name not in absent}
            )
        except KeyError as error:
            raise InputError(f"{path} lacks the key {error}") from None
        for name in absent:
            del vars(record)[name]
        if fault := _fault(record):
            raise InputError(f"{path} is damaged: {fault}")
        return record


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list) and set(map(type, values)) <= {int, float} and sum(map(abs, values)) < 1e300


def _fault(record: ResultRecord) -> str | None:
    for name, kind in {"task": str, "controller": str, "split": str, "fingerprint": str, "seed": int}.items():
        if type(getattr(record, name)) is not kind:
            return f"{name} is {getattr(record, name)!r:.40}"
    for name, kinds in _OPTIONAL_TYPES.items():
        if type(getattr(record, name)) not in (*kinds, type(None)):
            return f"{name} is {getattr(record, name)!r:.40}"
    runs = record.cost
    if not (
        isinstance(runs, list) and runs and all(_are_numbers(run) and 0 < len(run) == len(runs[0]) for run in runs)
    ):
        return "cost must hold, for each run, a finite number for each episode"
    for name in ("travel", "violations", "trips", *_OPTIONAL_PER_RUN):
        values = getattr(record, name)
        if not (values is None and name in _OPTIONAL_PER_RUN) and not (
            _are_numbers(values) and len(values) in (0, len(runs))
        ):
            return f"{name} must hold a finite number for each run"
    return None


def file_name(text: str) -> str:
    """A user's name for a controller as a file name that no other name shares."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:60]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:6]}"


def record_path(folder: PathLike, task_id: str, controller: str, split: str) -> Path:
    """Where a record lies under a folder of results."""
    return Path(folder, short_name(task_id), f"{file_name(controller)}.{split}.json")


def read_records(folder: PathLike = COMMITTED, *, unlike: bool = False) -> list[ResultRecord]:
    """The records in a folder; by default the committed leaderboard's.

    Records of one task and split cannot be compared if they come from different episodes or settings of the task. Only
    those that match the newest are then given, with a warning, unless `unlike` asks for all.
    """
    if not Path(folder).is_dir():
        warnings.warn(f"there is no folder {folder}, so no records", InputWarning, stacklevel=2)
    found = {path: ResultRecord.read(path) for path in sorted(Path(folder).glob("*/*.json"))}
    by_age = sorted(found, key=lambda path: (found[path].kind != "yardstick", path.stat().st_mtime_ns))
    newest = {(record.task, record.split): record for record in map(found.__getitem__, by_age)}
    left = [path for path, each in found.items() if not unlike and not each.is_like(newest[each.task, each.split])]
    if left:
        warnings.warn(
            f"{folder} mixes results of different episodes or settings. Left out, as they differ from the newest: "
            f"{', '.join(str(path.relative_to(folder)) for path in left)}. read_records(..., unlike=True) gives all",
            InputWarning,
            stacklevel=2,
        )
    return [record for path, record in found.items() if path not in left]


def archive(path: Path, out: Path) -> Path:
    """Move a file or a folder below `out` to the same place below `out/earlier/N`, and give its new path."""
    targets = (out / "earlier" / str(number) / path.relative_to(out) for number in itertools.count(1))
    target = next(each for each in targets if not each.exists())
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        return path.rename(target)
    except OSError as error:
        raise InputError(f"cannot move {path} to {target}: {error.strerror}") from error
