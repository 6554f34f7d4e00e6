"""What a policy may be, and how each kind is called as one function of a batch."""

import copy
import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.task import Task

Predict = Callable[[Any, Any, Any], tuple[Any, Any]]
"""From (observations, state, episode_start) to (actions, state). All episodes start where the state is None."""
_HAND_OVER = (
    "hand it over as a function that returns the action, such as this one for CleanRL's PPO: "
    "def act(observation): return agent.actor_mean(torch.as_tensor(observation)[None])[0]"
)


class Policy(Protocol):
    """Stable-Baselines3's `predict`, for a batch of observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The actions, and the state to pass to the next call."""


@dataclass(frozen=True)
class Factory:
    """A class or function that makes a policy afresh."""

    make: Callable[..., Any]
    settings: Mapping[str, float] = field(default_factory=dict)
    restored: bool = False
    """Whether what its policies share, in their class or module, is restored between episodes too."""

    def __call__(self, task: Task) -> Any:
        """If it asks for the task it gets a copy, so that whatever it does to it leaves the episodes alone."""
        first = next(iter(_placed(self.make)), None)
        try:
            if getattr(self.make, "own_signals", False) or (first and first.default is first.empty):
                return self.make(copy.deepcopy(task), **self.settings)
            if "task" in inspect.signature(self.make).parameters:
                return self.make(task=copy.deepcopy(task), **self.settings)
            return self.make(**self.settings)
        except SystemExit as error:
            raise InputError(f"the policy called sys.exit({error}) while it was made") from error
        except AttributeError as error:
            if not str(error.name).endswith(("observation_space", "action_space")):
                raise
            raise InputError(f"this class needs environments: load your agent, and {_HAND_OVER}") from error


def is_factory(given: Any) -> bool:
    """Whether it makes a policy: a class, or a function that takes nothing or the `task`, and so no observation."""
    if isinstance(given, type | Factory):
        return True
    if not callable(given) or hasattr(given, "predict"):
        return False
    try:
        first = next(iter(inspect.signature(given).parameters.values()), None)
    except (TypeError, ValueError):
        return False
    return first is None or first.name == "task" or first.kind >= first.KEYWORD_ONLY


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance` for a class of an optional library. If nothing has imported the library, there is no instance."""
    return issubclass(type(value), getattr(sys.modules.get(module), name, ()))


def is_module(policy: Any) -> bool:
    """Whether it is a torch module."""
    return is_instance(policy, "torch.nn", "Module")


def is_model(policy: Any) -> bool:
    """Whether it is an algorithm of Stable-Baselines3 or of a package built on it."""
    return is_instance(policy, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_stateless(policy: Any) -> bool:
    """Whether it declares that it keeps no memory by itself. A subclass may add some, so this is not inherited."""
    declared = any(getattr(owner, "__dict__", {}).get("stateless") is True for owner in (policy, type(policy)))
    return declared or is_model(policy) or is_instance(policy, "stable_baselines3.common.policies", "BasePolicy")


def resets(policy: Any) -> bool:
    """Whether it has a `reset` that takes no arguments."""
    try:
        inspect.signature(policy.reset).bind()
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def batching(policy: Any) -> list[bool]:
    """Whether it takes a batch or one observation: the possible answers, the likelier first."""
    if hasattr(policy, "predict"):
        return [True] if is_stateless(policy) else [True, False]
    if not callable(policy):
        raise InputError(f"a policy has a predict method or is a function from observation to action, not {policy!r}")
    if is_module(policy) and type(policy).forward is sys.modules["torch.nn"].Module.forward:
        raise InputError(f"the torch module {type(policy).__name__} has no forward method: {_HAND_OVER}")
    return [True, False] if is_module(policy) else [False, True]


def as_predict(policy: Any, batched: bool, action_shape: tuple[int, ...]) -> Predict:
    """The policy as a function of a batch. Unless it is `batched`, that is a batch of one."""
    if is_stateless(policy) and getattr(policy, "own_signals", False):  # A controller or an actor needs no adapting.
        return policy.predict
    predict = _by_name(policy.predict) if hasattr(policy, "predict") else None
    function = _on_tensors(policy) if is_module(policy) else policy

    def call(observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        given = observations if batched else _only(observations)
        actions, state = predict(given, state, starting) if predict else (function(given), None)
        if hasattr(actions, "detach"):
            actions = actions.detach().cpu().numpy()
        if not batched and action_shape:
            actions = np.atleast_1d(actions)
        if starting[0] and np.shape(actions) != (wanted := (len(starting),) * batched + action_shape):
            raise InputError(f"the policy's action must have shape {wanted}, not {np.shape(actions)}")
        return actions if batched else [actions], state

    return call


def _placed(function: Any) -> list[inspect.Parameter]:
    return [each for each in inspect.signature(function).parameters.values() if each.kind < each.VAR_POSITIONAL]


def _by_name(predict: Callable[..., Any]) -> Callable[..., tuple[Any, Any]]:
    """`predict` gets those of `state`, `episode_start` and `deterministic` that it names.

    Under other names it gets the first two only where it cannot do without: if they are required, or if it returns a
    state and has an argument that is None by default to take it back.
    """
    parameters, ours = inspect.signature(predict).parameters, ("state", "episode_start", "deterministic")
    kinds = {each.kind for each in parameters.values()}
    others = {place: each for place, each in enumerate(_placed(predict)[1:3], 1) if each.name not in ours}
    needed = [place for place, each in others.items() if each.default is each.empty]
    spare = 1 in others and others[1].default is None and "state" not in parameters
    by_place = 2 if inspect.Parameter.VAR_POSITIONAL in kinds else max(needed, default=int(spare))
    names = [name for name in ours[by_place:] if name in parameters or inspect.Parameter.VAR_KEYWORD in kinds]

    def call(observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        values = {"state": state, "episode_start": starting, "deterministic": True}
        answer = predict(observations, *(state, starting)[:by_place], **{name: values[name] for name in names})
        if (spare and state is not None) or (1 in needed and not isinstance(answer, tuple)):
            text = f"predict's argument {others[1].name!r} is given the state; if that is right, name it `state`"
            warnings.warn(text, InputWarning, stacklevel=2)
        return answer if isinstance(answer, tuple) else (answer, None)

    return call


def _on_tensors(module: Any) -> Callable[[Any], Any]:
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(()))

    def forward(observations: Any) -> Any:
        with torch.no_grad():
            action = module(torch.as_tensor(observations, dtype=like.dtype, device=like.device))
        if not isinstance(action, torch.Tensor):
            raise InputError(f"the torch module returns a {type(action).__name__}, not the action: {_HAND_OVER}")
        return action

    return forward


def _only(batch: Any) -> Any:
    return {key: _only(each) for key, each in batch.items()} if isinstance(batch, dict) else batch[0]
