"""A policy's episodes as a Minari data set, for offline RL and cloning."""

import dataclasses
import functools
import importlib.util
import itertools
import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.dataset_folder import check_room, draft_in, publish
from baselines.loading.factory import make
from fbc_envs.errors import InputError, whole_number
from fbc_envs.files import stamped
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.evaluation import MAX_EPISODES, episodes_at_once, evaluate, fingerprint
from fbc_envs.policies.loop import Runner
from fbc_envs.policies.rollout import Rollout
from fbc_envs.registry import make_task, short_name, spec_of
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Flags, Observations, as_actions, spaces
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

VERSION = 1
SCORED_EPISODES = 100
_VALUES_AT_ONCE = 1 << 24
# A file takes at most so many bytes for a value, with the padding of its chunk, and for an episode's headers.
_BYTES_PER_VALUE, _BYTES_PER_EPISODE = 12, 1 << 15
_BYTES_AT_ONCE = 1 << 22


class Collected(NamedTuple):
    """A data set that has been written."""

    dataset: str
    """Its id, as `minari.load_dataset` takes it."""
    path: Path
    """Its folder."""
    steps: int
    """Of all episodes together."""
    cost: float
    """The mean of the episodes."""
    trips: int
    """How many episodes ended in a trip."""


class _Recording(Rollout):
    """Each episode is the first of a seed of its own, so that `reset(seed=...)` replays it."""

    def __init__(self, task: Task, seed: int, noise: float, first: int, size: int) -> None:
        super().__init__(task, task.steps, seed, first, size)
        self.seeds = [(seed * MAX_EPISODES + first + i) % 2**63 for i in range(size)]
        self._noisy, shape = noise > 0, (task.steps, len(task.actions))
        self._observations = np.zeros((size, task.steps + 1, len(task.observations)), np.float32)
        self._wanted = np.zeros((size, task.steps + 1, len(task.actions)), np.float32)
        self._noise = np.array([np.random.default_rng(each).normal(0, noise, shape) for each in self.seeds], np.float32)
        self._actions, self._rewards = np.zeros_like(self._noise), np.zeros((size, task.steps))

    def _begin(self) -> tuple[Observations, Array]:
        self.batch.seed(self.seeds)
        observations, values = self.batch.reset()
        self._observations[:, 0] = observations
        return observations, values

    def step(self, actions: Any) -> tuple[Observations, Array, Flags]:
        now, wanted = self.steps, as_actions(actions, self.batch.action_shape)
        self._wanted[:, now + 1] = wanted = np.where(np.isfinite(wanted), wanted.clip(-1, 1), np.nan)
        self._actions[:, now] = (wanted + self._noise[:, now]).clip(-1, 1)
        observations, values, flags = super().step(self._actions[:, now])
        self._observations[:, now + 1], self._rewards[:, now] = observations, values[engine.REWARD]
        return observations, values, flags

    def buffers(self) -> Iterator[Any]:
        from minari.data_collector import EpisodeBuffer

        for i, episode in enumerate(self.batch.episodes):
            steps = int(episode["step"])
            last = np.arange(steps) == steps - 1
            yield EpisodeBuffer(
                seed=self.seeds[i],
                observations=self._observations[i, : steps + 1],
                actions=self._actions[i, :steps],
                rewards=self._rewards[i, :steps],
                terminations=last & episode["tripped"],
                truncations=last & (steps == self.batch.task.steps),
                infos={"controller_action": self._wanted[i, : steps + 1]} if self._noisy else {},
            )


def collect(
    policy: Any,
    name: str,
    task: Task,
    episodes: int,
    seed: int = 0,
    noise: float = 0.0,
    root: Path | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Collected:
    """Write a data set under `root`, by default Minari's own folder, whole or not at all, as the next free version.

    `noise` is the standard deviation of white Gaussian noise on the scaled actions.
    """
    if not all(map(importlib.util.find_spec, ("minari", "h5py"))):
        raise InputError('this needs Minari; in the checkout, run: pip install ".[offline]"')
    from minari.dataset.minari_storage import MinariStorage
    from minari.storage import get_dataset_path

    if not 0 <= finite_number("noise", noise) <= 2:
        raise InputError(f"noise must be from 0 to 2, the whole action range, not {noise:g}")
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    each = task.steps * (len(task.observations) + 3 * len(task.actions) + 2)
    at_once = min(episodes_at_once(task), max(_VALUES_AT_ONCE // each, 1))
    runner, recorded = Runner(policy, task), functools.partial(_Recording, task, seed, noise)
    stem = "/".join(_plain(part) for part in (task.id.rpartition("/")[0] or "fbc", short_name(task.id), name))
    spec, described = _spec(task), _description(task, name, seed, noise)
    costs, trips, steps = [], 0, 0
    try:
        root = Path(root or get_dataset_path()).resolve()
        with draft_in(root) as draft:
            storage = MinariStorage.new(draft / "data", *spaces(task), spec, "hdf5")
            for recording in runner.run(recorded, episodes, at_once):
                assert isinstance(recording, _Recording)
                _append(storage, recording.buffers(), _BYTES_PER_VALUE * each + _BYTES_PER_EPISODE)
                outcome = recording.outcome()
                costs += outcome["cost"].tolist()
                trips, steps = trips + int(outcome["trips"].sum()), steps + int(outcome["steps"].sum())
                on_progress(len(costs), episodes)
            dataset = publish(draft, stem, lambda found: storage.update_metadata({"dataset_id": found, **described}))
    except OSError as error:
        raise InputError(f"cannot write the data set under {root}: {error.strerror or error}") from error
    return Collected(dataset, root / dataset, steps, float(np.mean(costs)), trips)


def _append(storage: Any, episodes: Iterator[Any], most_bytes: int) -> None:
    """Write episodes of at most so many bytes each, a few at a time, once there is room for them."""
    while some := list(itertools.islice(episodes, max(_BYTES_AT_ONCE // most_bytes, 1))):
        check_room(storage.data_path / "main_data.hdf5", len(some) * most_bytes)
        storage.update_episodes(some)


def _plain(name: str) -> str:
    """A part of a data set's id, in which Minari allows few signs."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:80] or "policy"


def _spec(task: Task) -> Any:
    """The environment's spec with keywords that JSON can hold, once it is known that they make the same task again."""

    def plain(value: Any) -> Any:
        if isinstance(value, Task):
            raise InputError(f"{task.id} must be registered, or named as FILE.py:Class, for Minari to find it again")
        if isinstance(value, os.PathLike):
            return str(Path(value).resolve())
        if not hasattr(value, "tolist"):
            raise InputError(f"a data set keeps its task's keywords as JSON, which cannot hold {value!r:.80}")
        return value.tolist()

    spec = spec_of(task)
    kwargs = json.loads(json.dumps(spec.kwargs, default=plain))
    if fingerprint(make_task(**kwargs)) != fingerprint(task):
        raise InputError(
            f"{task.id} comes out differently when it is made again, so its episodes could not be replayed"
        )
    return dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=task.steps)


def _description(task: Task, name: str, seed: int, noise: float) -> dict[str, Any]:
    """Minari's metadata. A normalised score is 1 for the task's reference, and 0 for doing nothing."""
    import minari

    judged, rng = make_task(task, split="validation"), np.random.default_rng(0)

    def mean_return(policy: Any) -> float:
        return -float(evaluate(policy, judged, episodes=SCORED_EPISODES).cost.mean()) / judged.reward_scale

    floor, least, most = "hold", mean_return(make("hold", judged)), mean_return(make(task.reference, judged))
    if least >= most:  # Then `hold` is no floor.
        floor, least = "random", mean_return(lambda batch: rng.uniform(-1, 1, (len(batch), len(task.actions))))
    ours = {"fingerprint": fingerprint(task), "seed": seed, "noise": noise, "reward_scale": task.reward_scale}
    scores = {"ref_min_score": least, "ref_max_score": most, "num_episodes_average_score": SCORED_EPISODES}
    return {
        "minari_version": minari.__version__,
        "algorithm_name": name,
        "description": f"{name} on {task.split} episodes of {task.id}, with action noise {noise:g}. {task.summary}",
        "eval_env_spec": _spec(judged).to_json(),
        "requirements": ["fbc-envs"],
        "fbc_envs": stamped("dataset", VERSION, {**ours, "ref_min_policy": floor, "ref_max_policy": task.reference}),
        **(scores if least < most else {}),
    }
