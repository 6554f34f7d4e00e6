"""The sampled quadratic cost and its regulator, against check values and python-control."""

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fbc_envs
from fbc_envs.tasks.incinerator.quadratic import regulate, sample

TASK = fbc_envs.make_task("IncineratorLinear")
A, B = TASK.augmented()
Q, R = np.diag([0, 0, 0, 1 / 0.05**2, 1 / 0.005**2, 1 / 2**2]), np.eye(3) / 0.02**2
STEAM_DISTURBANCE = np.array([0, 0, 0, 0, 0, -5])
SHORT = 0.002  # s; close to continuous time


@pytest.mark.parametrize(("period", "cost"), [(SHORT, 69.347), (2, 69.463)])
def test_the_least_cost_of_the_steam_disturbance(period, cost):
    value = regulate(A, B, *TASK.weights(), period).value
    assert value @ STEAM_DISTURBANCE @ STEAM_DISTURBANCE == pytest.approx(cost, abs=5e-4)


@pytest.mark.parametrize(("alpha", "slowest"), [(0, -0.003291), (0.002, -0.005142)])
def test_a_short_period_gives_the_continuous_regulator(alpha, slowest):
    gain = regulate(A, B, Q, R, SHORT, alpha).gain
    assert np.linalg.eigvals(A - B @ gain).real.max() == pytest.approx(slowest, abs=1e-6)
    assert gain == pytest.approx(control.lqr(A + alpha * np.eye(6), B, Q, R)[0], rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_steps_cost_is_the_integral_even_for_a_stiff_system(seed):
    rng = np.random.default_rng(seed)
    a, b, root = rng.normal(size=(3, 3)) - np.diag([0, 1, 10.0**seed]), rng.normal(size=(3, 2)), rng.normal(size=(3, 3))
    q, r, start, control_, alpha = root @ root.T, np.diag([1.0, 3.0]), rng.normal(size=3), rng.normal(size=2), 0.1

    def flow(t, y):
        return [*(a @ y[:3] + b @ control_), np.exp(2 * alpha * t) * (y[:3] @ q @ y[:3] + control_ @ r @ control_)]

    *end, cost = solve_ivp(flow, (0, 2), [*start, 0], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    sampled, both = sample(a, b, q, r, 2, alpha), np.concatenate([start, control_])
    assert both @ sampled.weight @ both == pytest.approx(cost, rel=1e-7)
    assert sampled.transition @ both * np.exp(-2 * alpha) == pytest.approx(end, rel=1e-6)
