"""A trained policy as a small `.npz` file, which NumPy evaluates without torch or pickle."""

import contextlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from baselines.controller import batched
from baselines.learned.residual import Floats
from baselines.learned.wiring import PolicyWrapper, View, Wiring
from fbc_envs.errors import InputError
from fbc_envs.files import PathLike, check_stamp, stamped, write_file
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

VERSION = 2
"""Version 2 adds `memory` to the wiring. An actor without any is written as version 1, which older releases read."""
MAX_BYTES = 256 << 20
_ACTIVATIONS: dict[str, Any] = {
    "tanh": lambda x: np.tanh(x, out=x),
    "relu": lambda x: np.maximum(x, 0.0, out=x),
    "clip": lambda x: np.minimum(np.maximum(x, -1.0), 1.0),
}
"""They may overwrite their argument: in a large batch, new arrays take as long as the products."""


@dataclass(frozen=True)
class Network:
    """A perceptron behind its input normalisation."""

    mean: Floats
    deviation: Floats
    clip: float
    weights: Sequence[Floats]
    """Each layer's matrix, as (inputs, outputs)."""
    biases: Sequence[Floats]
    hidden: str
    """The activation between layers."""
    output: str
    """What brings the last layer into [-1, 1]: `clip` for PPO, `tanh` for SAC."""

    def __call__(self, features: Floats) -> Floats:
        # In double precision, so that the rounded action does not depend on a processor's order of summation.
        values, (mean, deviation) = features.astype(float), self._normalisation
        values -= mean
        values /= deviation
        np.minimum(np.maximum(values, -self.clip, out=values), self.clip, out=values)
        for weight, bias, activation in self._layers:
            values = values @ weight
            values = _ACTIVATIONS[activation](np.add(values, bias, out=values))
        return values.astype(np.float32)

    @cached_property
    def _normalisation(self) -> tuple[Array, Array]:
        return self.mean.astype(float), self.deviation.astype(float)

    @cached_property
    def _layers(self) -> list[tuple[Array, Array, str]]:
        names = [self.hidden] * (len(self.weights) - 1) + [self.output]
        return [
            (weight.astype(float), bias.astype(float), name)
            for weight, bias, name in zip(self.weights, self.biases, names, strict=True)
        ]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _is_number(value: Any) -> bool:
    return type(value) is int or (isinstance(value, float) and math.isfinite(value))


class Actor:
    """A learned policy. `training` tells how it was made: algorithm, seed, steps, hyper-parameters, learning curve.

    A user's actor may hold anything there, so `seed`, `hyper`, `steps_spent` and `curve` give only what is sound.
    """

    def __init__(self, task: Task, network: Network, wiring: Wiring, training: Mapping[str, Any]) -> None:
        self.task, self.network, self.training = task, network, dict(training)
        self.wrapper = PolicyWrapper(task, wiring)

    @property
    def seed(self) -> int | None:
        seed = self.training.get("seed")
        return seed if type(seed) is int else None

    @property
    def hyper(self) -> dict[str, Any]:
        hyper = self.training.get("hyper")
        found = hyper.items() if isinstance(hyper, dict) else ()
        return {name: value for name, value in found if _is_number(value) or isinstance(value, bool | str)}

    @property
    def steps_spent(self) -> int | None:
        """Steps of the task in training and by a twin, in tuning a base or a teacher, in cloning, and in searching."""
        parts: list[Any] = [self.training.get("steps")]
        parts += [self.training.get(f"{name}_steps", 0) for name in ("twin", "base", "clone", "search")]
        return int(sum(parts)) if all(_is_number(part) and part >= 0 for part in parts) else None

    @property
    def curve(self) -> dict[str, Any] | None:
        """The learning curve's (steps, cost) `points`, and the name and cost of the `classical` rival."""
        match self.training.get("curve"):
            case {"points": [_, *_] as points, "classical": str(name), "classical_cost": cost}:
                pairs = all(isinstance(each, list) and len(each) == 2 and all(map(_is_number, each)) for each in points)
                if pairs and _is_number(cost):
                    return {"points": points, "classical": name, "classical_cost": cost}
        return None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats, tuple[View, Floats]]:
        """The deterministic action for one observation or a batch, and the state to pass to the next call."""
        observations, single = batched(self.task, observation)
        starting = np.zeros(len(observations), bool)
        if episode_start is not None:
            starting[:] = episode_start
        view, output = state or (None, None)
        view = self.wrapper.see(observations.astype(np.float32, copy=False), view, starting)
        if output is None or view.due == len(observations):
            output = self.network(view.features)
        elif view.due:
            due = view.clock % self.wrapper.wiring.repeat == 0
            output = np.where(due[:, None], self.network(view.features), output)
        actions = self.wrapper.action(view, output).copy()
        return actions[0] if single else actions, (view, output)

    def to_bytes(self) -> bytes:
        network, wiring = self.network, self.wrapper.wiring
        header = {
            "task": self.task.id,
            "layers": len(network.weights),
            "clip": network.clip,
            "hidden": network.hidden,
            "output": network.output,
            "wiring": wiring.stored(),
            "training": self.training,
        }
        arrays: dict[str, Any] = {"mean": network.mean, "deviation": network.deviation}
        for layer, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
            arrays |= {f"weight{layer}": weight, f"bias{layer}": bias}
        text = json.dumps(stamped("actor", VERSION if wiring.memory else 1, header), default=_plain)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        return buffer.getvalue()

    def save(self, path: PathLike) -> Path:
        return write_file(path, self.to_bytes())

    @classmethod
    def load(cls, source: PathLike | io.BytesIO, task: Task) -> "Actor":
        """Read an actor that was trained on `task`."""
        with _opened(source) as (header, stored):
            if header["task"] != task.id:
                raise InputError(f"{source} was trained on {header['task']}, not on {task.id}")
            layers = range(header["layers"])
            weights, biases = [stored[f"weight{n}"] for n in layers], [stored[f"bias{n}"] for n in layers]
            network = Network(
                stored["mean"], stored["deviation"], header["clip"], weights, biases, header["hidden"], header["output"]
            )
            training = header.get("training")
            actor = cls(task, network, Wiring(**header["wiring"]), training if isinstance(training, dict) else {})
            if network(actor.wrapper.feature_bound[None]).shape != (1, len(task.actions)):
                raise ValueError("its output does not fit the task's action")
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
