"""The incinerator's LQG."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import baselines
import fbc_envs
from baselines.incinerator.lqg import IncineratorLQG
from fbc_envs.description import Wander
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask
from fbc_envs.tasks.incinerator.quadratic import sample

READ = ["h1", "h2", "o2", "steam"]


class KnownFurnace(IncineratorTask):
    """With nothing that is drawn only once, the filter's gains settle."""

    def disturbances(self):
        return {**super().disturbances(), "wall": Wander(0.0), "burnout": Wander(0.0)}


def linear_lqg(task, flow_drift):
    """python-control's design for the state [x, waste, flow errors], from the manual's figures."""
    m = fbc_envs.linearize("incinerator")
    rows = [m.outputs.index(name) for name in READ]
    (by_flows, by_waste), c, d = np.hsplit(m.B, [4]), m.C[rows], m.D[rows, :4]
    a = block_diag(m.A, -np.eye(2) / 1200, np.zeros((4, 4)))
    a[:3, 3:] = np.hstack([by_waste, by_flows])
    reads = np.hstack([c, np.zeros((4, 2)), d])
    # As the plant steps: each state moves by Euler's rule, the arch by the exponential one, and the others are held.
    free = np.eye(9) + np.diag([2, 2, np.expm1(2 * m.A[2, 2]) / m.A[2, 2], *[2] * 6]) @ a
    kicks = [0, 0, 0, *np.array([0.053, 0.03]) * np.sqrt(1 - np.exp(-4 / 1200))]
    kicks += list(flow_drift * np.array([14, 35, 25, 20]) * np.sqrt(2 / 3600))
    ahead, _, _ = control.dlqe(free, np.eye(9), reads, np.diag(kicks) ** 2, np.diag([0.005, 0.001, 0.1, 0.5]) ** 2)

    za = block_diag(np.block([[m.A, np.zeros((3, 4))], [c, np.zeros((4, 4))]]), -np.eye(2) / 1200)
    za[:3, 7:] = -by_waste / 1200
    q, r = task.weights()
    step, w = sample(za, np.vstack([by_flows, d, np.zeros((2, 4))]), np.pad(q, (0, 2)), r, 2)
    gain, _, _ = control.dlqr(step[:, :9], step[:, 9:], w[:9, :9], w[9:, 9:], w[:9, 9:])
    return free, reads, np.linalg.solve(free, ahead), gain @ np.vstack([a[:3], reads, np.eye(9)[3:5]])


def test_near_rest_it_is_python_controls_lqg():
    task = KnownFurnace()
    policy, seen = IncineratorLQG(task, flow_drift=0.05), task.observations.centre[None].copy()
    free, reads, filter_gain, gain = linear_lqg(task, 0.05)
    memory, estimate, ours, expected = policy.start(seen), np.zeros(9), [], []
    for _ in range(1800):
        policy.act(seen, memory)
    for errors in np.repeat(np.random.default_rng(0).normal(size=(6, 4)), 50, axis=0) * [5e-6, 1e-6, 1e-4, 5e-4]:
        seen[0, :4] = errors
        ours.append(policy.act(seen, memory)[0])
        estimate = free @ estimate
        estimate += filter_gain @ (errors - reads @ estimate)
        expected.append(-gain @ estimate)
    assert (np.abs(np.subtract(ours, expected)).max(axis=0) < 0.02 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("plant", [None, {"moisture": 0.3, "burnout_time": 90, "wall_area": 220}])
def test_it_costs_less_than_the_lqr_on_the_plant_that_it_is_given(plant):
    task = fbc_envs.make_task("Incinerator", split="validation", plant=plant)
    lqg, lqr = (fbc_envs.evaluate(baselines.make(name, task), task, episodes=20).cost.mean() for name in ("lqg", "lqr"))
    assert lqg < 0.99 * lqr


def test_on_a_plant_at_rest_it_moves_nothing():
    policy = baselines.make("lqg", fbc_envs.make_task("Incinerator", plant={"heating_value": 18e6, "wall_area": 0}))
    seen = policy.task.observations.centre[None]
    assert policy.act(seen, policy.start(seen)) == pytest.approx(np.zeros((1, 4)), abs=1e-9)


def test_it_survives_shift_and_is_not_told_of_it():
    shifted, usual = (IncineratorLQG(fbc_envs.make_task("Incinerator", split=split)) for split in ("shift", "train"))
    told, untold = (fbc_envs.evaluate(policy, shifted.task, episodes=10) for policy in (shifted, usual))
    assert np.isfinite(told.cost).all() and not told.trips.any() and np.array_equal(told.cost, untold.cost)


@pytest.mark.parametrize("seed", range(3))
def test_any_readings_give_finite_rates_that_keep_the_flows_in_range(seed):
    policy, rng = baselines.make("lqg", "Incinerator"), np.random.default_rng(seed)
    signals, low, high = policy.task.observations, [0, 5, 0, 0], [14, 40, 25, 20]
    memory = policy.start(np.tile(signals.centre, (16, 1)))
    for _ in range(8):
        seen = rng.uniform(signals.low, signals.high, (16, len(signals)))
        flows = seen[:, -4:] = np.clip(seen[:, -4:], low, high)
        for _ in range(50):
            reached = flows + 2 * policy.act(seen, memory)
            assert (reached >= np.array(low) - 1e-6).all() and (reached <= np.array(high) + 1e-6).all()


def test_the_linear_task_has_no_lqg():
    with pytest.raises(ValueError, match="nonlinear incinerator"):
        IncineratorLQG("IncineratorLinear")


@pytest.mark.parametrize("name", ["heat_speed", "waste_memory", "flow_drift", "o2_weight"])
def test_a_factor_of_zero_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} must be above 0"):
        baselines.make("lqg", "Incinerator", **{name: 0})
