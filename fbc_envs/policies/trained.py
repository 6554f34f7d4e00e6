"""Put a policy behind the wrappers that it was trained in, or say that they are missing."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.policies.contract import Factory, is_factory, is_model, is_stateless, resets
from fbc_envs.policies.plausibility import resemble_steps
from fbc_envs.policies.wrappers import Layer, Wrappers, frame_stack, read_wrappers
from fbc_envs.registry import make_task
from fbc_envs.runtime.batch import spaces
from fbc_envs.task import Task

_WRAP = "evaluate it on an environment in them, or give fbc a function that adds them as --wrapper FILE.py:NAME"
_NORMALIZE = (
    "evaluate it on VecNormalize.load(FILE, make_vec_env(TASK)), or give fbc that file as --normalization "
    "(`none`, if it saw raw observations)"
)


class SpaceError(InputError):
    """A model's spaces are not those of the task in the wrappers that are known."""


@dataclass(frozen=True)
class Trained:
    """A policy that is ready to run: with all the wrappers that it needs, and what makes it afresh, if anything."""

    policy: Any
    wrappers: Wrappers
    remake: Callable[[], Any] | None = None
    shared: Any = None
    """The class of the policies that `remake` makes, if what they share there must be restored."""

    @property
    def undeclared(self) -> list[Any]:
        """Those of the policy and the controllers under it that may keep memory which nothing starts afresh."""
        bases = [layer.policy for layer in self.wrappers.layers if hasattr(layer, "policy")]
        own = [] if self.remake or is_stateless(self.policy) or resets(self.policy) else [self.policy]
        return [*own, *(each for each in bases if not is_stateless(each))]


def as_trained(policy: Any, task: Task, given: Wrappers) -> Trained:
    """A policy behind the `given` wrappers or, if there are none and it is a model, behind its own environment's."""
    if isinstance(policy, Trained):
        if given:
            raise InputError("this policy brings its own wrappers: give the task without any")
        return policy
    remake = shared = None
    if is_factory(policy):
        factory = policy if isinstance(policy, Factory) else Factory(policy)
        policy = factory(task)
        if not (is_stateless(policy) or resets(policy)):  # Otherwise one serves all episodes.
            remake, shared = functools.partial(factory, task), factory.make if factory.restored else None
    if is_model(policy):
        wrappers = given or read_wrappers(policy.get_env())
        own = None if wrappers.normalizer else policy.get_vec_normalize_env()
        # A model that has learned since it was given its environment speaks for itself.
        return trained_model(policy, task, wrappers, own, policy.get_env() is not None and policy._last_obs is not None)
    if given and getattr(policy, "own_signals", False) and (given.spaces(task) != spaces(task) or given.normalizer):
        text = "a controller works on the task's own signals, so it runs without these wrappers, which change them"
        warnings.warn(text, InputWarning, stacklevel=4)
        given = Wrappers()
    return Trained(policy, given, remake, shared)


def trained_model(
    model: Any, task: Task, wrappers: Wrappers, normalizer: Any, sure: bool, name: str = "the model"
) -> Trained:
    """An SB3 model behind `wrappers`, `normalizer` and any frame stack that its observation space shows.

    It is refused if it was trained in others. If the caller is `sure` that no normalisation is missing, that holds.
    """
    whole = wrappers
    if normalizer is not None and normalizer.observation_space == whole.spaces(task)[0]:
        whole, normalizer = whole.normalized(normalizer), None
    if stack := _frame_stack(whole.spaces(task)[0], model.observation_space):
        whole = whole.within(stack, outer=(model.observation_space, whole.spaces(task)[1]))
    for kind, ours in zip(("observation", "action"), whole.spaces(task), strict=True):
        if (theirs := getattr(model, f"{kind}_space")) != ours:
            raise SpaceError(
                f"the model's {kind} space is {_brief(theirs)}, and that of {task.id} is {_brief(ours)}: "
                f"if it was trained on this task in wrappers, {_WRAP}"
            )
    if normalizer is not None:
        if normalizer.observation_space != model.observation_space:
            raise InputError(f"the normalisation is for {_brief(normalizer.observation_space)}, not for this model")
        whole = whole.normalized(normalizer)
    if (normalizer := whole.normalizer) is not None:
        foreign = normalizer.norm_obs and model.get_vec_normalize_env() is None and not saved_with(model, normalizer)
        if foreign and _was_normalized(model, task, wrappers) is False:
            raise InputError(f"{name} was trained without VecNormalize, so this normalisation is another's")
    elif not sure and model.num_timesteps:
        if normalized := _was_normalized(model, task, wrappers):
            raise InputError(f"{name} was trained under VecNormalize: {_NORMALIZE}")
        if normalized is None:
            text = f"{name} does not show whether it was trained under VecNormalize; if so, {_NORMALIZE}"
            warnings.warn(text, InputWarning, stacklevel=2)
    return Trained(model, whole)


def _brief(space: Any) -> str:
    if not isinstance(space, Box):
        return str(space)
    return f"{'×'.join(map(str, space.shape))} values from {space.low.min():g} to {space.high.max():g}"


def _frame_stack(frame: Any, wanted: Any) -> Layer | None:
    """Stable-Baselines3 repeats each bound in turn, and Gymnasium repeats them all. Equal bounds fit both."""
    if not (isinstance(frame, Box) and isinstance(wanted, Box)) or len(frame.shape) > 1 or wanted.shape == frame.shape:
        return None
    count = wanted.high.size // frame.high.size
    like_sb3 = np.array_equal(wanted.high, np.repeat(frame.high, count))
    if np.array_equal(wanted.high.ravel(), np.tile(frame.high, count)):
        sb3, gymnasium = "VecFrameStack, from zeros", "FrameStackObservation, from the first observation"
        text = f"the model's frames are taken to be stacked by {sb3 if like_sb3 else gymnasium}; for other wrappers"
        warnings.warn(f"{text}, {_WRAP}", InputWarning, stacklevel=2)
        return frame_stack(wanted.shape, repeat_first=not like_sb3)
    return frame_stack(wanted.shape) if like_sb3 else None


def saved_with(model: Any, normalizer: Any) -> bool:
    """Whether the two were saved together: then the normaliser's last observation gives the model's."""
    raw, seen = normalizer.old_obs, model._last_obs
    if not (isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray)) or raw.shape[:-1] != seen.shape[:-1]:
        return False
    return np.allclose(normalizer.normalize_obs(raw), seen[..., -raw.shape[-1] :], atol=1e-4)


def _was_normalized(model: Any, task: Task, wrappers: Wrappers) -> bool | None:
    """What the last observations that a model keeps say of `VecNormalize`; None if they cannot tell."""
    raw, seen = model._last_original_obs, model._last_obs
    if not model.num_timesteps:
        return None
    if raw is None or not hasattr(model, "replay_buffer"):
        return raw is not None
    # Off policy, `raw` is always set: without VecNormalize it is the observation one step before `seen`.
    if not isinstance(seen, np.ndarray) or wrappers.stepped is not None:
        return None
    width = len(task.observations) + len(task.actions) * sum(hasattr(layer, "policy") for layer in wrappers.layers)
    if raw.shape != seen.shape or seen.shape[-1] % width:
        return raw.shape != seen.shape or None
    raw, seen = (each.reshape(len(each), -1, width)[:, -1, : len(task.observations)] for each in (raw, seen))
    ordinary, possible = resemble_steps(make_task(task, split="train", scenario=None, steps=None), raw, seen)
    return True if not possible.all() else False if ordinary.any() else None
