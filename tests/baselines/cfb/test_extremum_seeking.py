import numpy as np
import pytest
from scipy.signal import lfilter

import baselines
from baselines.cfb.arx import Arx
from baselines.cfb.extremum_seeking import ExtremumSeeking
from baselines.cfb.extremum_seeking_plain import UNITS, PlainExtremumSeeking
from baselines.cfb.gradient_search import valley_directions
from fbc_envs import cfb, evaluate, make_task
from fbc_envs.vector import VectorEnv

CHANGED = {"heating_value": 1.05 * 8.97e6, "fuel_nitrogen": 1.2 * 0.005}


def gains_of(inputs, output, **changes):
    settings = {"forgetting": 1.0, "output_ridge": 1e-9, "input_ridge": 1e-9, "least_denominator": 0.05}
    model = Arx(inputs=2, poles=(0.5, 0.8), **{**settings, **changes})
    memory = np.zeros(1, model.layout)
    for u, y in zip(inputs, output, strict=True):
        model.update(memory, u[None], y[None])
    return model.static_gains(memory)[0]


@pytest.mark.parametrize("seed", range(5))
def test_the_arx_gain_is_b_of_one_over_a_of_one(seed):
    rng = np.random.default_rng(seed)
    a, b, inputs = np.poly(rng.uniform(0.2, 0.9, 2)), rng.normal(size=(2, 3)), rng.normal(size=(200, 2))
    output = lfilter(b[0], a, inputs[:, 0]) + lfilter(b[1], a, inputs[:, 1])
    assert gains_of(inputs, output) == pytest.approx(b.sum(axis=1) / a.sum(), rel=1e-4)


def test_an_input_that_never_moves_gets_no_gain():
    inputs = np.random.default_rng(0).normal(size=(200, 2)) * [1, 0]
    assert gains_of(inputs, lfilter([0.6], [1, -0.7], inputs[:, 0])) == pytest.approx([2, 0], abs=1e-3)


def test_an_integrator_gets_a_bounded_gain_of_the_right_sign():
    inputs = np.random.default_rng(0).normal(size=(200, 2))
    gains = gains_of(inputs, np.cumsum(inputs @ [1, -1]))
    assert 0 < gains[0] < 100 and -100 < gains[1] < 0


def test_the_gradient_estimate_agrees_with_finite_differences_of_the_steady_map():
    """With the trims held at four points around the optimum, and noise on."""
    task = make_task("CfbAirTrim", scenario="paper")
    seeker, envs = ExtremumSeeking(task, across_gain=0, along_gain=0), VectorEnv(task.id, 32, scenario="paper")
    seen, _ = envs.reset(seed=0)
    starts, memory, estimates = task.actions.physical(seen[:, -2:]), None, []
    for _ in range(task.steps):
        action, memory = seeker.predict(seen, memory)
        seen = envs.step(action)[0]
        estimates.append(memory["gradient"])
    units = valley_directions(task)[-1]

    def log_cost(at):
        return np.log(cfb.steady_cost(at[..., 0] * 34, at[..., 1], 34, CHANGED))

    true = (log_cost(starts[:, None] + 0.05 * units) - log_cost(starts[:, None] - 0.05 * units)) / 0.1
    found = np.mean(estimates[task.steps // 2 :], axis=0)
    cosine = (true * found).sum(axis=1) / np.linalg.norm(true, axis=1) / np.linalg.norm(found, axis=1)
    ratio = np.linalg.norm(found, axis=1) / np.linalg.norm(true, axis=1)
    assert cosine.min() > 0.8 and np.median(cosine) > 0.97
    assert ratio.min() > 0.4 and ratio.max() < 1.1  # The ridge pulls every gain towards zero.


def test_from_four_starts_it_comes_within_five_percent_of_the_changed_optimum():
    task = make_task("CfbAirTrim", split="validation", scenario="paper")
    costs = evaluate(baselines.make("extremum-seeking", task), task, episodes=8, record=8).trajectories["cost"]
    least = cfb.optimum(34, CHANGED).cost
    assert costs[1].min() > 1.4 * least
    assert costs[-240:].mean(axis=0).max() < 1.05 * least


def test_it_removes_half_of_the_regret_of_the_load_curves():
    task = make_task("CfbAirTrim", split="validation")
    curves, seeking = (
        (evaluate(baselines.make(name, task), task, episodes=50).cost - task.optimal_cost(0, 50)).mean()
        for name in ("load-curves", "extremum-seeking")
    )
    assert 0 < seeking < 0.5 * curves


@pytest.mark.parametrize("probe", [0.2, 1e-9], ids=["probed", "barely excited"])
def test_fast_ramps_and_poor_excitation_make_no_jump_in_the_trims(probe):
    task = make_task("CfbLoadFollow", split="shift")
    seeker, envs = ExtremumSeeking(task, across_probe=probe, along_probe=probe), VectorEnv(task.id, 8, split="shift")
    (seen, _), memory, trims = envs.reset(seed=0), None, []
    for _ in range(task.steps):
        action, memory = seeker.predict(seen, memory)
        seen = envs.step(action)[0]
        trims.append(memory["trims"] / (2 * task.actions.scale))
    assert np.abs(np.diff(trims, axis=0)).max() < 0.03  # of an actuator's range


def test_the_plain_seeker_moves_one_trim_by_its_gain_times_the_gradient():
    task = make_task("CfbLoadFollow")
    seeker, envs = PlainExtremumSeeking(task, air_gain=0.02, share_gain=0.002), VectorEnv(task.id, 4)
    (seen, _), memory, total = envs.reset(seed=0), None, 0.0
    for step in range(400):
        action, memory = seeker.predict(seen, memory)
        seen = envs.step(action)[0]
        total += memory["gradient"] / UNITS * (step % 4 == 0) * 120 / 3600
    assert np.abs(total).min() > 1e-4
    for end in (0, 1):
        assert memory["trims"][:, end] == pytest.approx(-total * [0.02, 0.002], abs=1e-6)


def test_the_plain_seeker_estimates_the_gradient_of_k_itself():
    """With the trims held at the four starts of Bild 10, where K differs several times."""
    task = make_task("CfbAirTrim", scenario="paper")
    seeker = PlainExtremumSeeking(task, air_gain=0, share_gain=0, air_probe=0.03, share_probe=0.015, period=9000)
    envs = VectorEnv(task.id, 4, scenario="paper")
    (seen, _), memory, estimates = envs.reset(seed=0), None, []
    starts = task.actions.physical(seen[:, -2:])
    for _ in range(task.steps):
        action, memory = seeker.predict(seen, memory)
        seen = envs.step(action)[0]
        estimates.append(memory["gradient"])
    above, below = (starts[:, None] + sign * 0.05 * np.diag(UNITS) for sign in (1, -1))
    true = np.subtract(*(cfb.steady_cost(at[..., 0] * 34, at[..., 1], 34, CHANGED) for at in (above, below))) / 0.1
    found = np.mean(estimates[task.steps // 2 :], axis=0)
    assert (np.linalg.norm(found - true, axis=1) < 0.6 * np.linalg.norm(true, axis=1)).all()
