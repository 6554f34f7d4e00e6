import tracemalloc

import numpy as np
import pytest

import baselines
import fbc_envs
from fbc_envs.policies import evaluation

TASK = "fbc/BoilerServo-v0"
pytestmark = pytest.mark.filterwarnings("error::fbc_envs.InputWarning")


def test_chunks_give_the_result_of_one_batch_in_less_memory(monkeypatch):
    def run():
        tracemalloc.start()
        result = fbc_envs.evaluate(baselines.make("pi", TASK), TASK, episodes=5000, record=300, steps=5)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result, peak

    run()
    whole, much = run()
    monkeypatch.setattr(evaluation, "most_episodes", lambda task: 16 * 200)
    chunked, little = run()
    assert np.array_equal(whole.cost, chunked.cost) and little < much / 3
    assert np.array_equal(whole.trajectories["fuel"], chunked.trajectories["fuel"])


def test_too_much_to_record_is_refused_at_once():
    with pytest.raises(fbc_envs.InputError, match="record fewer"):
        fbc_envs.evaluate(lambda seen: 0.0, TASK, episodes=1000, record=1000, steps=1_000_000)


class Square:
    """Holds each of the actions in turn."""

    def __init__(self, *actions):
        self.actions = np.float32(actions)

    def predict(self, seen, state, episode_start):
        step = state or 0
        return np.tile(self.actions[step % len(self.actions)], (len(seen), 1)), step + 1


@pytest.mark.parametrize(
    ("actions", "turns"),
    [
        ([[0.011], [0.0]], 59),  # 0.55 % of the range
        ([[0.009], [0.0]], 0),
        ([[0.008], [0.016], [0.008], [0.0]], 29),  # The last move back has only just passed the band.
        ([[step / 60] for step in range(60)], 0),
    ],
)
def test_reversals_are_counted_per_hour(actions, turns):
    result = fbc_envs.evaluate(Square(*actions), TASK, episodes=2, scenario="paper", steps=60)
    assert result.reversals == pytest.approx([turns * 3600 / 120] * 2)


def test_on_the_incinerator_the_flows_reverse_and_not_their_rates():
    def per_episode(*rates):
        policy = Square(*([0, rate, 0, rate] for rate in rates))
        return fbc_envs.evaluate(policy, "Incinerator", episodes=1, steps=40).reversals[0] * 80 / 3600

    assert per_episode(0.5, 0.0) == 0
    assert per_episode(*[1] * 5, *[-1] * 5) == pytest.approx(2 * 7)
