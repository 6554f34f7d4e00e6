"""Call any kind of policy as one function of a batch."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.policies.batched_wrappers import Predict

# Their policies take a batch, and keep all their memory in the state that `predict` passes on.
_KNOWN_PACKAGES = {"baselines", "tuning", "leaderboards", "stable_baselines3", "sb3_contrib"}


class MisfitError(InputError):
    """The first call went wrong, perhaps because the policy takes its observations the other way."""


@dataclass(frozen=True)
class Call:
    """One way to call a policy."""

    predict: Predict
    singly: bool
    """Whether it takes one observation, so that episodes must run one by one."""


def packages_of(policy: Any) -> set[str]:
    """Those that define its class and its bases."""
    return {kind.__module__.partition(".")[0] for kind in type(policy).__mro__}


def is_known(policy: Any) -> bool:
    return hasattr(policy, "predict") and not _KNOWN_PACKAGES.isdisjoint(packages_of(policy))


def _is_module(policy: Any) -> bool:
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


def calls(policy: Any, action_shape: tuple[int, ...]) -> list[Call]:
    """The ways in which a policy may want to be called, the likeliest first."""
    if isinstance(policy, type):
        raise InputError(f"give an instance of {policy.__name__}, not the class")
    if hasattr(policy, "predict"):
        predict, ways = _with_state(policy.predict), [False, True]
        if is_known(policy):
            return [Call(predict, False)]
    elif _is_module(policy):
        predict, ways = _without_state(_on_tensors(policy)), [False, True]
    elif callable(policy):
        predict, ways = _without_state(policy), [True, False]
    else:
        raise InputError(f"a policy has a predict method or is a function from observation to action, not {policy!r}")
    return [Call(_checked(predict, singly, action_shape), singly) for singly in ways]


def _with_state(predict: Callable[..., Any]) -> Predict:
    parameters = inspect.signature(predict).parameters.values()
    asked = any(each.name == "deterministic" or each.kind is each.VAR_KEYWORD for each in parameters)
    keywords = {"deterministic": True} if asked else {}
    placed = [each for each in parameters if each.kind <= each.VAR_POSITIONAL and each.name != "deterministic"]
    if len(placed) >= 3 or any(each.kind is each.VAR_POSITIONAL for each in placed):
        return lambda seen, state, starting: predict(seen, state, starting, **keywords)

    def shorter(seen: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        answer = predict(*(seen, state)[: len(placed)], **keywords)
        return answer if isinstance(answer, tuple) else (answer, None)

    return shorter


def _without_state(function: Callable[[Any], Any]) -> Predict:
    return lambda seen, state, starting: (function(seen), None)


def _on_tensors(module: Any) -> Callable[[Any], Any]:
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(()))

    def forward(seen: Any) -> Any:
        with torch.no_grad():
            action = module(torch.as_tensor(seen, dtype=like.dtype, device=like.device))
        if not isinstance(action, torch.Tensor):
            raise InputError(f"a torch module must return its action alone, not a {type(action).__name__}")
        return action

    return forward


@contextlib.contextmanager
def in_evaluation_mode(policy: Any) -> Iterator[None]:
    """Switch off a torch module's dropout and the like for a while."""
    modes = {part: part.training for part in policy.modules()} if _is_module(policy) else {}
    for part in modes:
        part.training = False
    try:
        yield
    finally:
        for part, training in modes.items():
            part.training = training


def batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: batch_of_one(each) for key, each in observation.items()}
    return np.asarray(observation)[None]


def _only(batch: Any) -> Any:
    return {key: _only(each) for key, each in batch.items()} if isinstance(batch, dict) else batch[0]


def _checked(predict: Predict, singly: bool, shape: tuple[int, ...]) -> Predict:
    """`predict` for batches, with the first call of its first episodes as a trial."""
    proven = False

    def call(seen: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        actions, state = predict(_only(seen) if singly else seen, state, starting)
        if hasattr(actions, "detach"):
            actions = actions.detach().cpu().numpy()
        return [np.atleast_1d(actions) if shape else actions] if singly else actions, state

    def tried(seen: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        nonlocal proven
        if proven:
            return call(seen, state, starting)
        given = "one observation" if singly else "a batch"
        try:
            actions, state = call(seen, state, starting)
            found = np.shape(actions[0] if singly else actions)
        except Exception as error:
            raise MisfitError(f"given {given}, the policy raised {type(error).__name__}: {error}") from error
        if found != (wanted := shape if singly else (len(starting), *shape)):
            raise MisfitError(f"given {given}, the policy's action must have shape {wanted}, not {found}")
        proven = True
        return actions, state

    return tried


def likeliest_cause(misfits: list[MisfitError]) -> BaseException:
    """Of the failures of all ways to call a policy, its own exception from the call that came furthest."""

    def progress(error: BaseException) -> tuple[Any, ...]:
        frames = [tb for tb in _tracebacks(error.__traceback__) if tb.tb_frame.f_code.co_filename != __file__]
        return [each.tb_lasti for each in frames[:1]], not isinstance(error, IndexError | ValueError | TypeError)

    raised = [each.__cause__ for each in misfits if each.__cause__]
    if not raised:
        return InputError("; ".join(map(str, misfits)))
    cause = max(raised, key=progress)
    for other in misfits:
        if other.__cause__ is not cause:
            cause.add_note(f"Tried the other way too: {other}")
    return cause


def _tracebacks(first: Any) -> Iterator[Any]:
    while first is not None:
        yield first
        first = first.tb_next
