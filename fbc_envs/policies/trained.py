"""Put a Stable-Baselines3 model behind the wrappers that it was trained in, or refuse it."""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.policies.batched_wrappers import FrameStack, Normalize
from fbc_envs.policies.calling import packages_of
from fbc_envs.policies.plausibility import resemble_steps
from fbc_envs.policies.wrappers import Wrappers, read_wrappers
from fbc_envs.registry import make_task
from fbc_envs.runtime.batch import spaces
from fbc_envs.task import Task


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
    if given and "baselines" in packages_of(policy) and (given.spaces(task) != spaces(task) or normalizer_among(given)):
        text = "a controller works on the task's own signals, so it runs without these wrappers, which change them"
        warnings.warn(text, InputWarning, stacklevel=3)
        return Trained(policy, Wrappers())
    if not is_model(policy):
        return Trained(policy, given)
    normalizer = policy.get_vec_normalize_env()
    wrappers = given or read_wrappers(policy.get_env())
    if normalizer_among(wrappers) is not None:
        check_normalizer(policy, task, wrappers, normalizer_among(wrappers))
        normalizer = None
    elif normalizer is None:
        remedy = "evaluate it on VecNormalize.load(FILE, make_vec_env(TASK))"
        # A model that has learned since it was given its environment speaks for itself.
        if policy.get_env() is None or policy._last_obs is None:
            refuse_if_normalized(policy, task, wrappers, "the model", remedy)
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
    if not model.num_timesteps:
        return None
    if raw is None or not hasattr(model, "replay_buffer"):
        return raw is not None
    # Off policy, `raw` is always set: without VecNormalize it is the observation one step before `seen`.
    if not isinstance(seen, np.ndarray) or wrappers.played is not None:
        return None
    unstacked = tuple(layer for layer in wrappers.layers if not isinstance(layer, FrameStack))
    (width,) = Wrappers(layers=unstacked).spaces(task)[0].shape
    if raw.shape != seen.shape or seen.shape[-1] % width:
        return raw.shape != seen.shape or None
    raw, seen = (each.reshape(len(each), -1, width)[:, -1, : len(task.observations)] for each in (raw, seen))
    ordinary, possible = resemble_steps(make_task(task, split="train", scenario=None, steps=None), raw, seen)
    return True if not possible.all() else False if ordinary.any() else None


def refuse_if_normalized(model: Any, task: Task, wrappers: Wrappers, name: str, remedy: str) -> None:
    """For a model that comes without a normalisation."""
    verdict = was_normalized(model, task, wrappers)
    if verdict:
        raise InputError(f"{name} was trained under VecNormalize: {remedy}")
    if verdict is None and model.num_timesteps:
        text = f"{name} does not show whether it was trained under VecNormalize; if so, {remedy}"
        warnings.warn(text, InputWarning, stacklevel=2)
