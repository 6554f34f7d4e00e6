"""Put a Stable-Baselines3 model behind the wrappers that it was trained in, or refuse it."""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from fbc_envs.agents.layers import FrameStack, Normalize
from fbc_envs.agents.wrappers import Wrappers, read_wrappers
from fbc_envs.errors import InputError, InputWarning
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.task import Task

_SAMPLED_EPISODES, _SAMPLED_STEPS = 64, 300
_MARGIN = 3.0


class SpaceError(InputError):
    """A model's spaces are not those of the task in the wrappers that are known."""


@dataclass(frozen=True)
class Trained:
    """A policy with the wrappers that it needs. `evaluate` plays whole episodes with it, whatever they say."""

    policy: Any
    wrappers: Wrappers


def is_model(policy: Any) -> bool:
    """Whether it is an algorithm of Stable-Baselines3 or of a package built on it."""
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(policy, module.BaseAlgorithm)


def normalizer_among(wrappers: Wrappers) -> Any:
    return next((layer.normalizer for layer in wrappers.layers if isinstance(layer, Normalize)), None)


def as_trained(policy: Any, task: Task, given: Wrappers) -> Trained:
    """A policy behind the `given` wrappers or, if there are none and it is a model, behind its own environment's."""
    if isinstance(policy, Trained):
        if given:
            raise InputError("this policy brings its own wrappers: give the task without any")
        return policy
    if not is_model(policy):
        return Trained(policy, given)
    normalizer = policy.get_vec_normalize_env()
    wrappers = given or read_wrappers(policy.get_env())
    if normalizer_among(wrappers) is not None:
        check_normalizer(policy, task, wrappers, normalizer_among(wrappers))
        normalizer = None
    elif policy.get_env() is None and was_normalized(policy, task, wrappers):
        raise InputError(
            "the model was trained under VecNormalize: evaluate it on VecNormalize.load(FILE, make_vec_env(TASK))"
        )
    return Trained(policy, completed(policy, task, wrappers, normalizer, "evaluate it on an environment in them"))


def completed(model: Any, task: Task, wrappers: Wrappers, normalizer: Any, remedy: str) -> Wrappers:
    """`wrappers` with the normalisation and with any frame stack that the model's observation space shows."""
    if normalizer is not None and normalizer.observation_space == wrappers.spaces(task)[0]:
        wrappers, normalizer = wrappers.within(Normalize(normalizer)), None
    if stack := _frame_stack(wrappers.spaces(task)[0], model.observation_space):
        wrappers = wrappers.within(stack)
    for kind, theirs, ours in zip(
        ("observation", "action"), (model.observation_space, model.action_space), wrappers.spaces(task), strict=True
    ):
        if theirs != ours:
            raise SpaceError(
                f"the model's {kind} space is {_brief(theirs)}, and that of {task.id} is {_brief(ours)}: "
                f"if it was trained on this task in wrappers, {remedy}"
            )
    if normalizer is not None and normalizer.observation_space != model.observation_space:
        raise InputError(f"the normalisation is for {_brief(normalizer.observation_space)}, not for this model")
    return wrappers if normalizer is None else wrappers.within(Normalize(normalizer))


def _brief(space: Any) -> str:
    if not isinstance(space, Box):
        return str(space)
    return f"{'×'.join(map(str, space.shape))} values from {space.low.min():g} to {space.high.max():g}"


def _frame_stack(frame: Any, wanted: Any) -> FrameStack | None:
    """Stable-Baselines3 repeats each bound in turn, and Gymnasium repeats them all, which tells the two apart."""
    if not (isinstance(frame, Box) and isinstance(wanted, Box)) or len(frame.shape) > 1 or wanted.shape == frame.shape:
        return None
    count = wanted.high.size // frame.high.size
    if np.array_equal(wanted.high, np.repeat(frame.high, count)):
        return FrameStack(wanted)
    if np.array_equal(wanted.high.ravel(), np.tile(frame.high, count)):
        text = "the model is taken to stack frames as FrameStackObservation does by default, from the first observation"
        warnings.warn(text, InputWarning, stacklevel=2)
        return FrameStack(wanted, repeat_first=True)
    return None


def check_normalizer(model: Any, task: Task, wrappers: Wrappers, normalizer: Any, name: str = "the model") -> None:
    """Refuse a normalisation for a model that had none."""
    if not normalizer.norm_obs or model.get_vec_normalize_env() is not None:
        return
    if not fits_last_step(model, normalizer) and was_normalized(model, task, wrappers) is False:
        raise InputError(f"{name} was trained without VecNormalize, so this normalisation is another's")


def fits_last_step(model: Any, normalizer: Any) -> bool:
    """Whether the two were saved together: then the normaliser's last observation gives the model's."""
    raw, seen = normalizer.old_obs, model._last_obs
    if not (isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray)) or raw.shape[:-1] != seen.shape[:-1]:
        return False
    return np.allclose(normalizer.normalize_obs(raw), seen[..., -raw.shape[-1] :], atol=1e-4)


def was_normalized(model: Any, task: Task, wrappers: Wrappers) -> bool | None:
    """What the last observations that a model keeps say of `VecNormalize`; None if they cannot tell."""
    raw, seen = model._last_original_obs, model._last_obs
    if raw is None:
        return False if model.num_timesteps else None
    if not hasattr(model, "replay_buffer"):
        return True
    # Off policy, `raw` is always set: without VecNormalize it is the observation one step before `seen`.
    if not isinstance(seen, np.ndarray) or wrappers.played is not None:
        return None
    if raw.shape != seen.shape:
        return True
    unstacked = tuple(layer for layer in wrappers.layers if not isinstance(layer, FrameStack))
    (width,) = Wrappers(layers=unstacked).spaces(task)[0].shape
    if seen.shape[-1] % width:
        return None
    raw, seen = (each.reshape(len(each), -1, width)[:, -1, : len(task.observations)] for each in (raw, seen))
    return not _may_follow(task, raw, seen)


def _may_follow(task: Task, before: Any, after: Any) -> bool:
    """Whether each observation is within the wildest step of the one before, or starts an episode."""
    batch, rng = Batch(task, _SAMPLED_EPISODES, engine.HOLD), np.random.default_rng(0)
    first = last = batch.reset_in_sequence(0)[0]
    reach, actions = np.zeros(first.shape[1]), np.ones(batch.action_shape, np.float32)
    for _ in range(min(task.steps, _SAMPLED_STEPS)):
        actions *= np.where(rng.random(actions.shape) < np.geomspace(0.01, 0.5, len(actions))[:, None], -1, 1)
        now = batch.step(actions)[0]
        reach, last = np.maximum(reach, np.abs(now - last).max(axis=0)), now
    near = np.abs(after - before) <= _MARGIN * reach + 1e-4
    starting = np.abs(after - first.mean(axis=0)) <= _MARGIN * np.ptp(first, axis=0) + 1e-4
    return bool((near.all(axis=1) | starting.all(axis=1)).all())
