"""Read the wrappers of an environment, so that a policy meets the task as it did there."""

import copy
import functools
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium.wrappers.vector
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorRewardWrapper, VectorWrapper

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.policies.contract import Predict
from fbc_envs.registry import make_task
from fbc_envs.runtime.batch import spaces
from fbc_envs.task import Task

Layer = Callable[[Predict], Predict]
"""A wrapper turned inside out: it goes around a policy instead of an environment, and serves a whole batch."""
Spaces = tuple[Any, Any]
"""One environment's observation and action space."""
# By name, since Stable-Baselines3 need not be installed. A subclass may do more, and is not meant.
_WATCHING = {
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
_UNSEEN_BY_A_POLICY = {"NormalizeReward", "TransformReward", "ClipReward", "DictInfoToList"}


@dataclass(frozen=True)
class Wrappers:
    """What stands between a task and a policy, from the task outwards."""

    stepped: Any = None
    """A single environment in wrappers that can only be stepped through, one episode after another."""
    layers: tuple[Layer, ...] = ()
    outer: Spaces | None = None
    """The spaces that the policy meets, unless they are the task's."""
    normalizer: Any = None
    """The `VecNormalize` behind one of the layers."""

    def __bool__(self) -> bool:
        return self.stepped is not None or bool(self.layers)

    def spaces(self, task: Task) -> Spaces:
        return self.outer or spaces(task)

    def within(self, layer: Layer, **changes: Any) -> "Wrappers":
        """With one more layer, next to the policy."""
        return replace(self, layers=(*self.layers, layer), **changes)

    def normalized(self, normalizer: Any) -> "Wrappers":
        """Within a `VecNormalize`, whose statistics stay as they are."""
        scaled = normalizer.normalize_obs
        return self.within(lambda predict: lambda seen, *rest: predict(scaled(seen), *rest), normalizer=normalizer)


def frame_stack(shape: tuple[int, ...], repeat_first: bool = False) -> Layer:
    """The last observations, the newest last. Those from before the episode are zero, or repeat its first."""

    def stacked(predict: Predict, observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        width = observations.shape[1]
        frames, inner = state or (np.tile(observations * repeat_first, np.prod(shape) // width), None)
        frames = np.hstack([frames[:, width:], observations])
        actions, inner = predict(frames.reshape(-1, *shape).copy(), inner, starting)
        return actions, (frames, inner)

    return lambda predict: functools.partial(stacked, predict)


def _transform(wrapper: Any) -> Layer:
    """A frozen copy of a vector wrapper of Gymnasium that maps observations or actions, in batches of its own size."""
    frozen = copy.copy(wrapper)
    frozen.update_running_mean = False

    def mapped(method: str, rows: Any) -> Any:
        if not hasattr(frozen, method):
            return rows
        parts = np.resize(rows, (-(-len(rows) // frozen.num_envs), frozen.num_envs, *np.shape(rows)[1:]))
        return np.concatenate([np.array(getattr(frozen, method)(part)) for part in parts])[: len(rows)]

    def transformed(predict: Predict, observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        actions, state = predict(mapped("observations", observations), state, starting)
        return mapped("actions", actions), state

    return lambda predict: functools.partial(transformed, predict)


def _name(env: Any) -> str:
    """A wrapper's name if it is the very class that Gymnasium or Stable-Baselines3 offers under that name."""
    sb3 = (sys.modules.get(f"stable_baselines3.common.{name}") for name in ("vec_env", "monitor"))
    homes, name = (gymnasium.wrappers, gymnasium.wrappers.vector, gymnasium.vector, *sb3), type(env).__name__
    return name if any(home and vars(home).get(name) is type(env) for home in homes) else ""


def _inner(env: Any) -> Any:
    """What a wrapper wraps, or the first member of a vector environment that loops; None below those."""
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        return env.env
    own = getattr(env, "__dict__", {})
    return own["venv"] if "venv" in own else own.get("envs", [None])[0]


def _chain(env: Any) -> list[Any]:
    """The wrappers, the outermost first."""
    return [] if (inner := _inner(env)) is None else [env, *_chain(inner)]


def changing_wrappers(env: Any) -> list[Any]:
    """The wrappers that do more than watch or set a time limit, the outermost first."""
    return [
        each for each in _chain(env) if _name(each) not in {*_WATCHING, "DummyVecEnv", "SyncVectorEnv", "TimeLimit"}
    ]


def time_limit(env: Any) -> int | None:
    """After how many steps an environment's episodes are cut short, if they are."""
    limits = [each._max_episode_steps for each in _chain(env) if _name(each) == "TimeLimit"]
    limits += [getattr(getattr(env, "unwrapped", None), "__dict__", {}).get("max_episode_steps")]
    shortest = min(filter(None, limits), default=None)
    return shortest if shortest and shortest < make_task(env).steps else None


def read_wrappers(env: Any) -> Wrappers:
    """The wrappers of any kind of environment; none for a task or its name."""
    _warn_of_gaps(env)
    changing = [each for each in reversed(changing_wrappers(env)) if _name(each) not in _UNSEEN_BY_A_POLICY]
    found = Wrappers()
    if any(isinstance(each, gymnasium.Env) and not hasattr(each, "as_layer") for each in changing):
        found = Wrappers(stepped=next(each for each in _chain(env) if isinstance(each, gymnasium.Env)))
        changing = [each for each in changing if not isinstance(each, gymnasium.Env)]
    for each in changing:
        if hasattr(type(each), "as_layer"):
            found = found.within(each.as_layer())
        elif _name(each) == "VecNormalize":
            found = found.normalized(each)
        elif _name(each) == "VecFrameStack" and len(each.observation_space.shape or ()) == 1:
            found = found.within(frame_stack(each.observation_space.shape))
        elif _name(each) and isinstance(each, VectorObservationWrapper | VectorActionWrapper):
            found = found.within(_transform(each))
        elif not isinstance(each, VectorRewardWrapper):
            raise InputError(
                f"the vector wrapper {type(each).__name__} cannot be applied to other episodes: give a single "
                "environment in wrappers that do the same, or do its work in a function around the policy"
            )
    if isinstance(env, VectorWrapper | gymnasium.vector.SyncVectorEnv):
        return replace(found, outer=(env.single_observation_space, env.single_action_space))
    return replace(found, outer=(env.observation_space, env.action_space)) if found else found


def _warn_of_gaps(env: Any) -> None:
    """Say why a policy may not meet the task in these wrappers as it did in training."""
    chain = _chain(env)
    if blank := [each for each in chain if getattr(vars(each).get("obs_rms"), "count", 2) < 2]:
        text = f"{type(blank[0]).__name__} has no statistics yet, so the policy does not see what it saw in training"
        warnings.warn(f"{text}: save the wrapper's obs_rms there, and set it here", InputWarning, stacklevel=4)
    if hasattr(base := _inner(chain[-1]) if chain else env, "remotes"):
        # Asking for more than a text could end a worker, since not every wrapper can be pickled.
        names = "<any" if base.closed or base.waiting else base.env_method("__str__", indices=0)[0]
        if lost := {*re.findall(r"<(\w+)(?=<|$)", names)} - {"Env", *_WATCHING, *_UNSEEN_BY_A_POLICY, "TimeLimit"}:
            text = f"the model is scored without {', '.join(sorted(lost))} wrappers inside its {type(base).__name__}"
            warnings.warn(f"{text}: evaluate it on one environment in the same wrappers", InputWarning, stacklevel=4)


def copied(env: Any, base: gymnasium.Env[Any, Any]) -> Any:
    """A copy of a single environment's wrappers around `base`, without those that only watch and may write files."""
    memo: dict[int, Any] = {id(env.unwrapped): base}
    try:
        for each in reversed(_chain(env)):
            if _name(each) in _WATCHING:
                memo[id(each)] = copy.deepcopy(each.env, memo)
        return copy.deepcopy(env, memo)
    except (TypeError, RuntimeError) as error:
        raise InputError(f"the wrappers of {env} cannot be copied: {error}") from error
