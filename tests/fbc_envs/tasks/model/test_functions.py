"""Functions of rates as tasks, against `solve_ivp` and closed forms."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import fbc_envs
from fbc_envs import InputError, InputWarning

pytestmark = pytest.mark.usefixtures("uncompiled")
BARE = {"uncertainty": 0, "disturbance": 0}
ONE = {"period": 0.5, "inputs": {"u": (-1, 1)}, "outputs": {"y": (-0.1, 0.1)}, "states": {"y": 0}, **BARE}


def outputs(task, actions, name="y", **keywords):
    env = fbc_envs.Env(task, **keywords)
    env.reset(seed=0)
    return np.array([env.step(np.float32([action]))[4][name] for action in actions])


def reactor(x, u):
    reaction = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])]


def test_a_reactor_ignites_as_in_solve_ivp_after_a_dead_time_that_splits_a_period():
    signals = {"inputs": {"Tc": (280, 320)}, "outputs": {"T": (345, 355)}, "states": {"c": 0.5, "T": 350}, **BARE}
    task = fbc_envs.from_model(reactor, period=0.1, dead_time=0.13, **signals)
    exact = {"method": "Radau", "rtol": 1e-10, "atol": 1e-12}
    resting = 350 - 209.2 / 2.092 / (1 + math.exp(25) / 7.2e10)
    waited = solve_ivp(lambda t, x: reactor(x, [resting]), (0, 0.13), [0.5, 350], **exact).y[:, -1]
    times = 0.1 * np.arange(2, 13)
    expected = solve_ivp(lambda t, x: reactor(x, [305]), (0.13, times[-1]), waited, t_eval=times, **exact).y[1]
    assert expected.max() > 400
    assert outputs(task, [0.25] * 12, "T")[1:] == pytest.approx(expected, abs=1e-3)
    assert np.linalg.eigvals(task.model().A).real.max() == pytest.approx(2.83, abs=0.01)


def test_a_stiff_function_is_integrated_correctly():
    task = fbc_envs.from_model(lambda x, u: (x[1] - x[0], 200 * (u[0] - x[1])), **ONE | {"states": {"y": 0, "fast": 0}})
    time = np.array([0.5, 1.0])
    assert outputs(task, [1, 1]) == pytest.approx(1 - np.exp(-time) * 200 / 199, abs=1e-7)


def test_parameters_and_measure_reach_the_function():
    given = ONE | {"states": {"x": 0}, "parameters": {"lag": 1.0}, "measure": lambda x: 3 * x[0]}
    task = fbc_envs.from_model(lambda x, u, p: (u - x) / p[0], **given)
    assert outputs(task, [1, 1], plant={"lag": 4, "gain": 0.5})[-1] == pytest.approx(1.5 * -math.expm1(-1 / 4))
    assert fbc_envs.make_task(task, plant={"lag": 4}).model().A.item() == pytest.approx(-0.25)


def test_what_numba_cannot_compile_runs_as_python_with_one_warning_that_names_it():
    valve = CubicSpline([-1, 0, 1], [-2, 0, 2])
    with pytest.warns(InputWarning, match="plain Python.*valve") as caught:
        task = fbc_envs.from_model(lambda x, u: valve(u) - x, **ONE)
    assert len(caught) == 1 and "\n" not in str(caught[0].message)
    assert outputs(task, [0.5, 0.5])[-1] == pytest.approx(-math.expm1(-1))


def test_a_function_that_numba_would_get_wrong_runs_as_python():
    exponent = -1
    with pytest.warns(InputWarning, match="other values"):
        task = fbc_envs.from_model(lambda x, u: u[0] - x[0] + 2**exponent * u[0], **ONE)
    assert outputs(task, [1, 1])[-1] == pytest.approx(1.5 * -math.expm1(-1))


def test_a_nan_during_an_episode_is_refused_unless_a_limit_ends_it_first():
    tank = ONE | {"states": {"y": 1}, "outputs": {"y": (0.5, 0.9)}}
    with pytest.raises(InputError, match="NaN or an infinity during an episode"):
        outputs(fbc_envs.from_model(lambda x, u: u[0] - np.sqrt(x[0]), **tank), [-1] * 4)
    limited = fbc_envs.from_model(lambda x, u: u[0] - np.sqrt(x[0]), limits={"y": (0.01, 5)}, **tank)
    assert fbc_envs.evaluate(lambda seen: -np.ones((len(seen), 1)), limited, episodes=1).trips.all()


def test_a_task_from_a_local_function_reaches_another_process():
    lag = 4.0
    task = fbc_envs.make_task(fbc_envs.from_model(lambda x, u: (u - x) / lag, **ONE), split="test")
    assert type(pickle.loads(pickle.dumps(task))) is type(task)
    script = (
        "import pickle, sys; task = pickle.load(sys.stdin.buffer); print(task.split, round(task.model().A.item(), 6))"
    )
    ran = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(task), capture_output=True)
    assert ran.stdout.split() == [b"test", b"-0.25"], ran.stderr.decode()
