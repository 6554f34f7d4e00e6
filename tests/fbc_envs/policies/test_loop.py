import argparse
import collections
import queue
import random
import sys
import threading
import types

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fbc_envs

TASK, SHORT = "fbc/BoilerServo-v0", {"split": "validation", "steps": 60}
pytestmark = pytest.mark.filterwarnings("error::fbc_envs.InputWarning")


def evaluated(policy):
    return fbc_envs.evaluate(policy, TASK, episodes=3, **SHORT).cost


class PI:
    def __init__(self):
        self.integral, self.lock = 0.0, threading.Lock()  # A lock cannot be copied.

    def __call__(self, seen):
        self.integral = self.integral + 0.01 * seen[..., 2:3]
        return 0.1 * seen[..., 2:3] + self.integral


REMEMBERING = """
import collections, dataclasses, functools
import numpy as np

total = 0.0

def in_a_global(seen):
    global total
    total += 0.01 * seen[2]
    return 0.1 * seen[2] + total

def make():
    total = 0.0
    def policy(seen):
        nonlocal total
        total += 0.01 * seen[2]
        return 0.1 * seen[2] + total
    return policy

in_a_closure = make()

def in_a_default(seen, total=np.zeros(1)):
    total += 0.01 * seen[2]
    return 0.1 * seen[2] + total

def in_an_attribute(seen):
    in_an_attribute.total = getattr(in_an_attribute, "total", 0.0) + 0.01 * seen[2]
    return 0.1 * seen[2] + in_an_attribute.total

def from_history(errors, seen):
    errors.append(seen[2])
    return 0.1 * seen[2] + 0.01 * sum(errors)

in_a_partial = functools.partial(from_history, collections.deque())

class Shared:
    total = 0.0
    def act(self, seen):
        Shared.total += 0.01 * seen[2]
        return 0.1 * seen[2] + Shared.total

in_a_class = Shared().act

@dataclasses.dataclass(slots=True)
class Slotted:
    total: float = 0.0
    def predict(self, seen):
        self.total += 0.01 * float(seen[2])
        return 0.1 * seen[2] + self.total

in_slots = Slotted()

class Batched:
    total = 0.0
    def predict(self, seen, state, episode_start):
        self.total = self.total + 0.01 * seen[:, 2:3]
        return 0.1 * seen[:, 2:3] + self.total, None

in_a_batch = Batched()

def in_a_helper(seen):
    return in_a_global(seen)

cached = functools.cache(make)

def in_a_cache(seen):
    return cached()(seen)
"""
PLACES = ["a_global", "a_closure", "a_default", "an_attribute", "a_partial", "a_class", "slots", "a_batch", "a_helper"]
PLACES += ["a_cache"]


@pytest.mark.parametrize("place", PLACES)
def test_each_episode_starts_with_fresh_memory_wherever_it_is_kept(place, monkeypatch, looped):
    module = types.ModuleType("remembering")
    monkeypatch.setitem(sys.modules, "remembering", module)
    exec(REMEMBERING, vars(module))
    for _ in range(2):
        assert evaluated(getattr(module, f"in_{place}")) == looped(PI)


def test_an_object_that_cannot_be_copied_is_left_as_it_was(looped):
    policy = PI()
    assert evaluated(policy) == looped(PI) and policy.integral == 0


class Attributes(dict):
    pass


@pytest.mark.parametrize("holder", [argparse.Namespace, Attributes, collections.UserDict, types.SimpleNamespace])
def test_memory_in_a_plain_holder_is_restored(holder, looped):
    (memory := holder()).law = PI()
    assert evaluated(lambda seen: memory.law(seen)) == looped(PI)


class Latch:
    first = None

    def __call__(self, seen):
        self.first = float(seen[0]) if self.first is None else self.first
        return np.float32([0.3 * self.first + 0.1 * seen[2]])


class LatchWithReset(Latch):
    def __init__(self):
        self.log = []

    def reset(self):
        self.first = None

    def __call__(self, seen):
        self.log.append(seen)
        return super().__call__(seen)


@pytest.mark.parametrize("policy", [Latch(), LatchWithReset(), Latch, lambda: Latch(), lambda task: Latch()])
def test_a_latched_value_does_not_outlast_its_episode(policy, looped):
    kept = Latch()
    assert evaluated(policy) == looped(Latch) != looped(lambda: kept).expected


def test_a_policy_that_declares_its_memory_is_called_once_a_step_and_keeps_its_log():
    def logging(seen):
        return log.append(seen) or 0.0

    policy, log, logging.stateless = LatchWithReset(), [], True
    evaluated(policy), evaluated(logging)
    assert len(policy.log) == len(log) == 3 * 60


@pytest.mark.parametrize("batched", [False, True])
def test_memory_that_cannot_be_restored_is_found_by_the_replay(batched):
    calls = queue.Queue()

    def policy(seen):
        return calls.put(1) or 0.001 * calls.qsize() + 0 * (seen[:, :1] if batched else seen[:1])

    with pytest.warns(fbc_envs.InputWarning, match=r"may not be independent.*reset\(\)"):
        evaluated(policy)


def test_a_controller_with_state_on_self_starts_each_evaluation_alike(looped):
    class OnSelf(type(baselines.make("hold", TASK))):  # Its parent declares itself stateless.
        def prepare(self):
            self.law = PI()

        def act(self, seen, memory):
            return self.task.actions.physical(self.law(self.task.observations.scaled(seen)))

    controller = OnSelf(TASK)
    for _ in range(2):
        assert evaluated(controller) == pytest.approx(looped(PI).expected, rel=1e-4)


class Greedy:
    def predict(self, seen, greedy=True, noise=None):
        return 0.2 * seen[..., 2:3] + (0 if greedy and noise is None else 0.5)


def integrating(seen, total):
    total = (0 if total is None else total) + 0.01 * seen[..., 2:3]
    return 0.1 * seen[..., 2:3] + total, total


def test_predict_gets_no_argument_that_it_does_not_name(looped):
    assert evaluated(Greedy()) == looped(lambda: lambda seen: 0.2 * seen[2:3])


@pytest.mark.parametrize(
    "predict",
    [
        lambda seen, deterministic=False, state=None: integrating(seen * deterministic, state),
        lambda seen, episode_start, state: integrating(seen, state),
        lambda seen, *, state=None: integrating(seen, state),
        lambda seen, **keywords: integrating(seen, keywords["state"]),
        lambda seen, hidden, first: integrating(seen, hidden),
        lambda seen, *others: integrating(seen, others[0]),
    ],
)
def test_predict_gets_its_state_back(predict, looped):
    assert evaluated(types.SimpleNamespace(predict=predict)) == looped(PI)


def test_a_state_under_another_name_is_handed_back_with_a_warning(looped):
    with pytest.warns(fbc_envs.InputWarning, match="'hidden' is given the state"):
        cost = evaluated(types.SimpleNamespace(predict=lambda seen, hidden=None: integrating(seen, hidden)))
    assert cost == looped(PI)


def test_a_generator_is_started_afresh_by_reset_or_else_named(looped):
    def steps():
        policy, seen = PI(), (yield)
        while True:
            seen = yield policy(seen)

    class Agent:
        def reset(self):
            self.running = steps()
            next(self.running)

        def __call__(self, seen):
            return self.running.send(seen)

    agent = Agent()
    assert evaluated(agent) == looped(PI)
    agent.reset()
    with pytest.warns(fbc_envs.InputWarning, match="may not be independent"):
        evaluated(agent.running.send)


def test_a_random_policy_draws_anew_in_each_episode(looped):
    rng, twin = np.random.default_rng(0), np.random.default_rng(0)
    assert evaluated(lambda seen: rng.uniform(-1, 1, 1)) == looped(lambda: lambda seen: twin.uniform(-1, 1, 1))


@pytest.mark.parametrize(
    "draw",
    [gym.spaces.Box(-1, 1).sample, random.random, random.Random().random, lambda: np.random.rand()],  # noqa: NPY002
)
def test_drawing_random_numbers_is_not_taken_for_memory(draw):
    evaluated(lambda seen: draw())


def for_one(seen):
    error = float(seen[2])
    return {"gain": 1}["gian"] * error


def for_a_batch(seen):
    error = seen[:, 2:3]
    return {"gain": 1}["gian"] * error


@pytest.mark.parametrize("policy", [for_one, for_a_batch, lambda seen: seen if seen.ndim > 1 else {}["gian"]])
def test_a_policys_own_exception_comes_through(policy):
    with pytest.raises(KeyError, match="gian"):
        evaluated(policy)


def test_a_policy_cannot_end_the_program():
    with pytest.raises(fbc_envs.InputError, match=r"sys\.exit"):
        evaluated(lambda seen: sys.exit())


def test_a_torch_module_acts_without_dropout_and_is_left_in_training(looped):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    linear = torch.nn.Linear(11, 1).double()
    module = torch.nn.Sequential(torch.nn.Dropout(), linear)
    weight, bias = (each.detach().numpy() for each in (linear.weight, linear.bias))
    assert evaluated(module) == looped(lambda: lambda seen: weight @ seen + bias) and module[0].training


def test_an_agent_of_cleanrl_is_told_how_to_hand_itself_over():
    torch = pytest.importorskip("torch")

    class Agent(torch.nn.Module):
        def __init__(self, envs):
            super().__init__()
            self.actor_mean = torch.nn.Linear(*envs.single_observation_space.shape, 1)

        def get_action_and_value(self, seen): ...

    class Actor(Agent):
        def forward(self, seen):
            return self.actor_mean(seen), None

    envs = gym.make_vec(TASK, 1)
    for given in (Agent, Agent(envs), Actor, Actor(envs)):
        with pytest.raises(fbc_envs.InputError, match="def act") as refusal:
            evaluated(given)
    scope = {"agent": Agent(envs), "torch": torch}
    exec("def act" + str(refusal.value).partition("def act")[2], scope)
    assert evaluated(scope["act"]) == pytest.approx(evaluated(scope["agent"].actor_mean), rel=1e-5)
