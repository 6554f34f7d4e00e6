"""Read the wrappers of an environment, so that a policy meets the task as it did there."""

import copy
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import gymnasium.wrappers.vector
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorRewardWrapper, VectorWrapper

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.policies.batched_wrappers import FrameStack, Layer, Normalize, Spaces, Transform
from fbc_envs.registry import make_task
from fbc_envs.runtime.batch import spaces
from fbc_envs.task import Task

# By name, since Stable-Baselines3 need not be installed. A subclass may do more, and is not meant.
_WATCHING = {
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
_LOOPING = {"DummyVecEnv", "SyncVectorEnv"}
_UNSEEN_BY_A_POLICY = {"NormalizeReward", "TransformReward", "ClipReward", "DictInfoToList"}


@dataclass(frozen=True)
class Wrappers:
    """What stands between a task and a policy, from the task outwards."""

    stepped: Any = None
    """A single environment in wrappers that can only be stepped through, one episode after another."""
    layers: tuple[Layer, ...] = ()

    def __bool__(self) -> bool:
        return self.stepped is not None or bool(self.layers)

    def spaces(self, task: Task) -> Spaces:
        """What the policy meets."""
        found = spaces(task) if self.stepped is None else (self.stepped.observation_space, self.stepped.action_space)
        for layer in self.layers:
            found = layer.spaces(found)
        return found

    @property
    def normalizer(self) -> Any:
        """The `VecNormalize` among them, if any."""
        return next((layer.normalizer for layer in self.layers if isinstance(layer, Normalize)), None)

    def within(self, layer: Layer) -> "Wrappers":
        """With one more, next to the policy."""
        return replace(self, layers=(*self.layers, layer))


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
    return [each for each in _chain(env) if _name(each) not in {*_WATCHING, *_LOOPING, "TimeLimit"}]


def time_limit(env: Any) -> int | None:
    """After how many steps an environment's episodes are cut short, if they are."""
    limits = [each._max_episode_steps for each in _chain(env) if _name(each) == "TimeLimit"]
    limits += [getattr(getattr(env, "unwrapped", None), "__dict__", {}).get("max_episode_steps")]
    shortest = min(filter(None, limits), default=None)
    return shortest if shortest and shortest < make_task(env).steps else None


def read_wrappers(env: Any) -> Wrappers:
    """The wrappers of any kind of environment; none for a task or its name."""
    changing = [each for each in changing_wrappers(env) if _name(each) not in _UNSEEN_BY_A_POLICY]
    for doubt in _doubts(env):
        warnings.warn(doubt, InputWarning, stacklevel=3)
    found = [(each, _layer(each)) for each in reversed(changing) if not isinstance(each, VectorRewardWrapper)]
    stepped = None
    if any(layer is None and isinstance(each, gymnasium.Env) for each, layer in found):
        stepped = next(each for each in _chain(env) if isinstance(each, gymnasium.Env))
        found = [(each, layer) for each, layer in found if not isinstance(each, gymnasium.Env)]
    for each, layer in found:
        if layer is None:
            raise InputError(
                f"the vector wrapper {type(each).__name__} cannot be applied to other episodes: give a single "
                "environment in wrappers that do the same, or do its work in a function around the policy"
            )
    return Wrappers(stepped, tuple(layer for _, layer in found if layer))


def _doubts(env: Any) -> Iterator[str]:
    """Why a policy may not meet the task in these wrappers as it did in training."""
    chain = _chain(env)
    for each in chain:
        if getattr(vars(each).get("obs_rms"), "count", 2) < 2:
            yield (
                f"{type(each).__name__} has no statistics yet, so the policy does not get the observations that it "
                "was trained on: save the wrapper's obs_rms after training, and set it on this one"
            )
    if hasattr(base := _inner(chain[-1]) if chain else env, "remotes"):
        # Asking for more than a text could end a worker, since not every wrapper can be pickled.
        text = "<any<Env" if base.closed or base.waiting else base.env_method("__str__", indices=0)[0]
        names = re.findall(r"<(\w+)", text.partition("<Env")[0])
        if names := [name for name in names if name not in {*_WATCHING, *_UNSEEN_BY_A_POLICY, "TimeLimit"}]:
            yield (
                f"the model is scored without {', '.join(names)} wrappers inside its {type(base).__name__}, which are "
                "in other processes: evaluate it on one environment in the same wrappers"
            )


def _layer(wrapper: Any) -> Layer | None:
    if hasattr(type(wrapper), "as_layer"):
        return wrapper.as_layer()
    if _name(wrapper) == "VecNormalize":
        return Normalize(wrapper)
    if _name(wrapper) == "VecFrameStack" and len(wrapper.observation_space.shape or ()) == 1:
        return FrameStack(wrapper.observation_space)
    if _name(wrapper) and isinstance(wrapper, VectorObservationWrapper | VectorActionWrapper):
        frozen = copy.copy(wrapper)
        if hasattr(frozen, "update_running_mean"):
            frozen.update_running_mean = False
        return Transform(frozen)
    return None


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
