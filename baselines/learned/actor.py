"""A trained policy as a small `.npz` file, which NumPy evaluates without torch or pickle."""

import contextlib
import io
import json
import math
import pkgutil
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from baselines.learned.residual import Floats
from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, check_stamp, stamped, write_file
from fbc_envs.task import Task

VERSION = 3
"""Version 2 adds a perceptron's `memory`, and 3 the `kind`. An actor is written in the oldest version that holds it."""
MAX_BYTES = 256 << 20
_KINDS = {
    "perceptron": "baselines.learned.perceptron:PerceptronActor",
    "recurrent": "baselines.learned.recurrent:RecurrentActor",
}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _is_number(value: Any) -> bool:
    return type(value) is int or (isinstance(value, float) and math.isfinite(value))


def _are_numbers(values: Any, count: int) -> bool:
    return isinstance(values, list) and len(values) == count and all(map(_is_number, values))


class Actor(ABC):
    """A learned policy. `Actor.load` reads one of any kind.

    A user's actor may hold anything in `training`, so `seed`, `hyper`, `steps_spent` and `curve` give only what is
    sound.
    """

    def __init__(self, task: Task, training: Mapping[str, Any]) -> None:
        self.task = task
        """The task that it acts on."""
        self.training = dict(training)
        """How it was made: the algorithm, seed, steps, CPU time, hyper-parameters and learning curve."""

    @property
    def seed(self) -> int | None:
        """The training seed."""
        seed = self.training.get("seed")
        return seed if type(seed) is int else None

    @property
    def hyper(self) -> dict[str, Any]:
        """The hyper-parameters that are single values."""
        hyper = self.training.get("hyper")
        found = hyper.items() if isinstance(hyper, dict) else ()
        return {name: value for name, value in found if _is_number(value) or isinstance(value, bool | str)}

    @property
    def settings(self) -> dict[str, Any]:
        """What a result record stores about the actor."""
        return self.hyper

    @property
    def steps_spent(self) -> int | None:
        """Steps in training, in a paired baseline, in tuning a base controller, in cloning and in search."""
        parts: list[Any] = [self.training.get("steps")]
        parts += [self.training.get(f"{name}_steps", 0) for name in ("twin", "base", "clone", "search")]
        return int(sum(parts)) if all(_is_number(part) and part >= 0 for part in parts) else None

    @property
    def cpu_seconds(self) -> float | None:
        """The CPU time of its training, without validation. Earlier releases recorded the wall time of one thread."""
        seconds: Any = self.training.get("cpu_seconds", self.training.get("seconds"))
        return float(seconds) if _is_number(seconds) and seconds >= 0 else None

    @property
    def curve(self) -> dict[str, Any] | None:
        """The learning curve, or None.

        It has the (steps, cost) `points`, the name and cost of the `classical` controller that it is drawn against
        and, where they were recorded, the `cpu_seconds` of training up to each point.
        """
        match self.training.get("curve"):
            case {"points": [_, *_] as points, "classical": str(name), "classical_cost": cost, **rest}:
                if all(_are_numbers(each, 2) for each in points) and _is_number(cost):
                    seconds = rest.get("cpu_seconds")
                    timed = {"cpu_seconds": seconds} if _are_numbers(seconds, len(points)) else {}
                    return {"points": points, "classical": name, "classical_cost": cost, **timed}
        return None

    @abstractmethod
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats, Any]:
        """The action for one observation or a batch, and the `state` to pass to the next call.

        `episode_start` marks the rows whose memory is to be cleared. The action is deterministic in any case.
        """

    @classmethod
    @abstractmethod
    def stack(cls, actors: Sequence[Self], episodes: int) -> Self | None:
        """One policy that acts for all `actors`, or None unless they differ in their weights alone.

        Its rows are in the order (task variant, actor, episode), with so many `episodes` for each.
        """

    @abstractmethod
    def _stored(self) -> tuple[int, dict[str, Any], dict[str, Any]]:
        """The file's version, this kind's keys of the header, and the arrays."""

    @classmethod
    @abstractmethod
    def _read(cls, task: Task, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        """The inverse of `_stored`. It raises ValueError, TypeError or LookupError for what does not fit."""

    def to_bytes(self) -> bytes:
        """The content of the actor's file."""
        version, header, arrays = self._stored()
        header = {"task": self.task.id, **header, "training": self.training}
        text, buffer = json.dumps(stamped("actor", version, header), default=_plain), io.BytesIO()
        np.savez_compressed(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        return buffer.getvalue()

    def save(self, path: PathLike) -> Path:
        """Write the actor's file, and return its path."""
        return write_file(path, self.to_bytes())

    @staticmethod
    def load(source: PathLike | io.BytesIO, task: Task) -> "Actor":
        """Read an actor. Raises `InputError` if the file is damaged or was not trained on `task`."""
        with _opened(source) as (header, stored):
            if header["task"] != task.id:
                raise InputError(f"{source} was trained on {header['task']}, not on {task.id}")
            actor: Actor = pkgutil.resolve_name(_KINDS[header.get("kind", "perceptron")])._read(task, header, stored)
            if isinstance(header.get("training"), dict):
                actor.training = header["training"]
            return actor

    @staticmethod
    def task_of(path: PathLike) -> str:
        """The id of the task that an actor was trained on."""
        with _opened(path) as (header, _):
            return str(header["task"])


@contextlib.contextmanager
def _opened(source: PathLike | io.BytesIO) -> Iterator[tuple[dict[str, Any], Any]]:
    """An actor's header and arrays. Whatever goes wrong while they are read is told as a fault of the file."""
    try:
        with np.lib.npyio.NpzFile(source, allow_pickle=False) as stored:  # type: ignore[arg-type]
            assert stored.zip is not None
            if sum(member.file_size for member in stored.zip.infolist()) > MAX_BYTES:
                raise InputError(f"{source} unpacks to more than {MAX_BYTES >> 20} MiB, the limit for an actor")
            yield check_stamp(json.loads(stored["header"].tobytes()), "actor", VERSION, source), stored
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, LookupError, TypeError, ValueError, MemoryError) as error:
        raise InputError(f"{source} is no actor from `fbc train`, or is damaged: {error}") from error
