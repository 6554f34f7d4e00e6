"""Linear systems as tasks, against closed forms and python-control."""

import math

import control
import numpy as np
import pytest
from scipy import signal

import fbc_envs

pytestmark = pytest.mark.usefixtures("uncompiled")
BARE = {"uncertainty": 0, "disturbance": 0}
ONE = {"inputs": {"u": (-1, 1)}, "outputs": {"y": (-0.1, 0.1)}, **BARE}
GAINS, LAGS, DELAYS = np.array([[[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]]])
TWO = {"inputs": {"reflux": (-1, 1), "steam": (-1, 1)}, "outputs": {"top": (-1, 1), "bottom": (-1, 1)}, **BARE}
COLUMN = control.tf(GAINS[:, :, None].tolist(), np.dstack([LAGS, np.ones((2, 2))]).tolist())


def played(task, actions, **keywords):
    """The times, and the true outputs (time, output)."""
    env = fbc_envs.Env(task, **keywords)
    infos = [env.reset(seed=0)[1], *(env.step(np.float32(action))[4] for action in actions)]
    return task.period * np.arange(len(infos)), np.array([[info[name] for name in task.sensors] for info in infos])


@pytest.mark.parametrize(
    "form",
    [
        COLUMN,
        control.ss(
            -np.diag(1 / LAGS.ravel()),
            np.tile(np.eye(2), (2, 1)),
            np.kron(np.eye(2), [1, 1]) * (GAINS / LAGS).ravel(),
            0,
        ),
    ],
)
def test_the_wood_berry_column_has_its_closed_form_step_responses_at_a_period_that_splits_its_dead_times(form):
    task = fbc_envs.from_model(form, period=0.8, dead_time=DELAYS, **TWO)
    for source in range(2):
        time, outputs = played(task, [np.eye(2)[source]] * 25)
        since = np.maximum(time[:, None] - DELAYS[:, source], 0)
        assert outputs == pytest.approx(GAINS[:, source] * -np.expm1(-since / LAGS[:, source]), abs=1e-11)


@pytest.mark.parametrize(
    ("system", "response"),
    [
        (signal.lti([1], [1, 0]), lambda t: t),
        (control.tf(1, [1, 0, 0]), lambda t: t**2 / 2),
        (control.tf(0.2, [1, -0.2]), lambda t: np.expm1(0.2 * t)),
        (signal.ZerosPolesGain([], [1j, -1j], 1), lambda t: 1 - np.cos(t)),
        (([2, 1], [1, 1]), lambda t: (t > 0) * (1 + np.exp(-t))),
        (([3], [1]), lambda t: 3.0 * (t > 0)),
        (([1], [1e-9, 1 + 1e-9, 1]), lambda t: (t > 0) * (1 - np.exp(-t) / (1 - 1e-9))),
    ],
    ids=["integrator", "double integrator", "unstable", "undamped", "direct path", "pure delay", "stiff"],
)
def test_every_kind_of_plant_is_sampled_exactly(system, response):
    time, outputs = played(fbc_envs.from_model(system, period=0.25, dead_time=0.6, **ONE), [[1.0]] * 12)
    assert outputs[:, 0] == pytest.approx(response(np.maximum(time - 0.6, 0)), abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_discrete_system_gives_python_controls_response(seed):
    random = np.random.default_rng(seed)
    system = control.ss(
        random.uniform(-0.3, 0.3, (3, 3)), *random.normal(size=(2, 3, 3))[:, :, :], random.normal(size=(3, 3)), 2.0
    )
    signals = {"inputs": dict.fromkeys("abc", (-1, 1)), "outputs": dict.fromkeys("xyz", 0), **BARE}
    actions = np.float32(random.uniform(-1, 1, (10, 3)))
    _, outputs = played(fbc_envs.from_model(system, period=2, dead_time=4, **signals), actions)
    late = np.vstack([np.zeros((2, 3)), actions[:-1]])
    assert outputs == pytest.approx(control.forced_response(system, U=late.T).outputs.T, abs=1e-12)


def test_an_unstable_pole_that_entries_share_is_one_mode():
    table = [[([1], [1, -0.1]), ([2], [1, 0.9, -0.1])]]
    task = fbc_envs.from_model(table, period=0.5, inputs={"a": (-1, 1), "b": (-1, 1)}, outputs={"y": (-1, 1)}, **BARE)
    assert np.sort(np.linalg.eigvals(task.model().A)) == pytest.approx([-1, 0.1])
    time, outputs = played(task, [[0.5, 0.0]] * 6)
    assert outputs[:, 0] == pytest.approx(5 * np.expm1(0.1 * time))


def test_an_operating_point_shifts_the_signals():
    signals = {"inputs": {"u": (30, 50)}, "outputs": {"y": (795, 805)}, "operating_point": {"u": 40, "y": 800}, **BARE}
    task = fbc_envs.from_model(([2], [5, 1]), period=1, **signals)
    time, outputs = played(task, [[0.5]] * 5)
    assert outputs[:, 0] == pytest.approx(800 + 10 * -np.expm1(-time / 5))
    assert (task.model().rest_inputs.item(), task.model().rest_outputs.item()) == (40, 800)


def test_limits_that_leave_out_zero_start_it_at_rest_in_the_middle_of_its_set_points():
    task = fbc_envs.from_model(([2], [5, 1]), period=1, inputs={"u": (10, 50)}, outputs={"y": (50, 70)}, **BARE)
    time, outputs = played(task, [[1.0]] * 5)
    assert outputs[:, 0] == pytest.approx(100 - 40 * np.exp(-time / 5))


def test_each_episode_runs_the_plant_that_true_parameters_gives():
    task = fbc_envs.from_model(([1], [4, 1]), period=1, dead_time=2, **ONE | {"uncertainty": 0.2})
    envs = fbc_envs.VectorEnv(task, 6, randomize={"dead_time": (1, 9)})
    envs.reset(seed=0)
    for _ in range(14):
        info = envs.step(np.ones((6, 1), np.float32))[4]
    true = envs.true_parameters()
    assert np.ptp(true["dead_time"]) > 2 and np.ptp(true["gain"]) > 0.05 and abs(true["time_scale"] - 1).max() <= 0.2
    assert info["y"] == pytest.approx(true["gain"] * -np.expm1(-(14 - true["dead_time"]) / (4 * true["time_scale"])))


def test_the_cost_is_the_scaled_squared_error_and_the_charge_for_moves():
    task = fbc_envs.from_model(
        ([1], [1, 0]), period=0.5, inputs={"u": (-4, 4)}, outputs={"y": (-2, 2)}, movement=3, **BARE
    )
    env = fbc_envs.Env(task)
    env.reset(seed=0)
    info = env.step(np.float32([0.5]))[4]  # The output ramps as 2 t, and ∫ (2 t / 2)² dt = period³ / 3.
    assert (info["tracking_cost"], info["movement_cost"]) == pytest.approx((0.5**3 / 3, 0.5 * 3 * 0.5**2))
    assert info["cost"] == info["tracking_cost"] + info["movement_cost"]


def test_simulate_and_dynamics_give_the_same_closed_form():
    task = fbc_envs.from_model(COLUMN, period=0.8, dead_time=DELAYS, **TWO)
    expected = GAINS @ [0.2, 0.1] + 0.3 * GAINS[:, 0] * -np.expm1(-(8 - DELAYS[:, 0]) / LAGS[:, 0])
    assert task.plant.respond(np.array([0.2, 0.1]), np.array([0.5, 0.1]), 2.0, 4)[-1] == pytest.approx(expected)
    dynamics = task.dynamics()
    state = dynamics.rest_state
    for _ in range(10):
        state = dynamics.step(state, [0.1, 0], reflux_disturbance=0.2)
    assert dynamics.measure(state) == pytest.approx(expected - GAINS @ [0.2, 0.1])


def test_a_runaway_trips_and_is_charged_for_the_rest_of_the_episode():
    task = fbc_envs.from_model(([1], [1, -1]), period=0.5, steps=50, limits={"y": (-2, 2)}, **ONE)
    run = fbc_envs.evaluate(lambda seen: np.ones((len(seen), 1)), task, episodes=1)
    assert run.trips.all() and run.steps.item() == math.ceil(math.log(3) / 0.5)
    assert run.cost.item() > 48 * 0.5 * (2.1 / 0.1) ** 2
