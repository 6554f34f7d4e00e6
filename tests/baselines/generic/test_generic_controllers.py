"""`pid`, `lqg`, `mpc` and `from_linear`, against python-control."""

import itertools
import math
from pathlib import Path

import control
import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.generic.pid_rule import pairing

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
GAINS, LAGS, DELAYS = np.array([[[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]]])
BLT = {"top": (0.375, 8.29), "bottom": (-0.075, 23.6)}  # Luyben (1986): gain and integral time
PERIOD, NAMES = 0.5, ("pid", "lqg", "mpc")


def example(name):
    return fbc_envs.make_task(f"{EXAMPLES / name}.py:task")


@pytest.fixture(scope="module")
def bare_column():
    system = control.tf(GAINS[:, :, None].tolist(), np.dstack([LAGS, np.ones((2, 2))]).tolist())
    signals = {"inputs": dict.fromkeys(("reflux", "steam"), (-2, 2)), "outputs": dict.fromkeys(BLT, (-1, 1))}
    return fbc_envs.from_model(system, period=PERIOD, dead_time=DELAYS, uncertainty=0, disturbance=0, **signals)


def late(system, periods):
    return system * control.ss(control.tf(1, [1] + [0] * round(periods), system.dt))


def blt_loop():
    """The loop's gain, from python-control alone."""
    entries = zip(GAINS.ravel(), LAGS.ravel(), DELAYS.ravel(), strict=True)
    paths = [late(control.ss(control.tf(k, [lag, 1])).sample(PERIOD), delay / PERIOD) for k, lag, delay in entries]
    column = np.kron(np.eye(2), [1, 1]) * control.append(*paths) * np.tile(np.eye(2), (2, 1))
    return column * blt().sample(PERIOD, "tustin")


def blt():
    return control.append(*(control.ss(control.tf([kp * ti, kp], [ti, 0])) for kp, ti in BLT.values()))


def blt_pid(task):
    terms = [{f"kp_{name}": kp, f"ti_{name}": ti, f"td_{name}": 0} for name, (kp, ti) in BLT.items()]
    return baselines.make("pid", task, **terms[0], **terms[1])


def peak(loop):
    responses = np.moveaxis(loop(np.exp(1j * np.geomspace(1e-3, math.pi, 1500)), squeeze=False), -1, 0)
    return 1 / np.linalg.svd(np.eye(loop.noutputs) + responses, compute_uv=False).min()


@pytest.mark.parametrize("made", [blt_pid, lambda task: baselines.from_linear(blt(), task)], ids=["pid", "from_linear"])
def test_luybens_settings_give_python_controls_closed_loop(bare_column, made):
    controller, loop = made(bare_column), blt_loop()
    run = fbc_envs.evaluate(controller, bare_column, episodes=1, record=1).trajectories
    setpoints, outputs = (np.hstack([run[name + suffix] for name in BLT]).T for suffix in ("_setpoint", ""))
    assert np.ptp(setpoints) > 1
    expected = control.forced_response(control.feedback(loop, np.eye(2)), U=setpoints).outputs
    assert outputs == pytest.approx(expected, abs=1e-5)
    assert controller.peak_sensitivity() == pytest.approx(peak(loop), rel=1e-3)


@pytest.mark.parametrize("name", ["wood_berry", "reactor"])
def test_each_default_costs_under_half_of_hold_and_the_reference_is_the_cheapest(name):
    task = example(name)
    costs = {
        row: fbc_envs.evaluate(baselines.make(row, task), task, "train", 32).cost.mean() for row in (*NAMES, "hold")
    }
    assert max(costs[row] for row in NAMES) < costs["hold"] / 2
    assert costs[task.reference] == pytest.approx(min(costs.values()), rel=1e-3)
    for row in NAMES:
        kind = type(baselines.make(row, task))
        assert all(span.low <= kind.defaults(task)[key] <= span.high for key, span in kind.search_space(task).items())


def test_mpc_holds_the_reactor_where_hold_loses_it():
    task = example("reactor")
    held, lost = (fbc_envs.evaluate(baselines.make(row, task), task, episodes=16, record=16) for row in ("mpc", "hold"))
    errors = [abs(run.trajectories["temperature"] - run.trajectories["temperature_setpoint"]) for run in (held, lost)]
    assert np.median(errors[0]) < 0.1 and np.median(errors[1]) > 10 and not held.trips.any()


@pytest.mark.parametrize("name", NAMES)
def test_none_has_an_offset_on_a_plant_that_is_not_its_model(name):
    task = example("wood_berry")
    wrong = {"plant": {"gain_reflux": 1.2, "gain_steam": 0.9, "time_scale": 0.9}}
    envs, controller = fbc_envs.VectorEnv(task, 1, steps=2000, **wrong), baselines.make(name, task)
    (seen, _), state = envs.reset(seed=0), None
    envs._batch.setups["loop"]["hold"] = 1e18  # Only the first step of the set points.
    for _ in range(900):
        action, state = controller.predict(seen, state)
        seen, *_, info = envs.step(action)
    assert [info[output] - info[f"{output}_setpoint"] for output in BLT] == pytest.approx([0, 0], abs=1e-3)


def acting_as(controller, task, size=1e-3):
    """The controller's response from the scaled output to the scaled action, by a small impulse."""
    names, state, actions = task.observations.names, None, [0.0]
    for step in range(-1, 300):
        seen = np.zeros(len(names), np.float32)
        seen[[names.index("y"), names.index("y_error"), names.index("u")]] = (
            size * (step == 0),
            -size * (step == 0),
            actions[-1],
        )
        action, state = controller.predict(seen, state)
        actions.append(action.item())
    return np.array(actions[2:]) / size


@pytest.mark.parametrize(("name", "den"), list(itertools.product(NAMES, ([5, 1], [5, 0], [5, -1], [4, 0.2, 1]))))
def test_each_stabilises_any_kind_of_plant_and_knows_its_peak_sensitivity(name, den):
    task = fbc_envs.from_model(([2], den), period=PERIOD, dead_time=1, inputs={"u": (-1, 1)}, outputs={"y": (-1, 1)})
    controller = baselines.make(name, task)
    changes = np.diff(acting_as(controller, task), prepend=0)
    z = np.exp(1j * np.geomspace(1e-3, math.pi, 1500))
    loop = -np.polyval(changes[::-1], 1 / z) / (1 - 1 / z) * control.tf(2, den).sample(PERIOD)(z) / z**2
    assert controller.peak_sensitivity() == pytest.approx(1 / abs(1 + loop).min(), rel=0.01)


def test_an_unstable_loop_has_an_infinite_peak_sensitivity():
    task = example("reactor")
    model = task.model()
    plant = control.ss(model.A, model.B, model.C, model.D).sample(task.period)
    for kp in (0.5, 1.0, 3.0, 15.0, 30.0):
        loop = plant * control.ss(control.tf([kp, kp], [1, 0])).sample(task.period, "tustin")
        stable = abs(control.feedback(loop).poles()).max() < 1
        found = baselines.make("pid", task, kp=kp, ti=1, td=0).peak_sensitivity()
        assert found == pytest.approx(peak(loop) if stable else math.inf, rel=1e-3)


def test_loops_are_paired_by_relative_gain_and_not_by_size():
    assert pairing(GAINS) == [(0, 0), (1, 1)]
    assert pairing(GAINS[:, ::-1] * [[1], [1e4]]) == [(0, 1), (1, 0)]


def test_a_pi_from_python_control_is_the_shipped_pi_on_the_boiler():
    pi, task = baselines.make("pi", "BoilerServo", kp=0.02, ti=200), fbc_envs.make_task("BoilerServo")
    linear = baselines.from_linear(control.tf([0.02 * 200, 0.02], [200, 0]), task)
    costs = [fbc_envs.evaluate(each, task, episodes=4).cost for each in (pi, linear)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-3)
    assert linear.peak_sensitivity() == pytest.approx(pi.peak_sensitivity(), rel=1e-3)


def test_on_the_incinerator_a_system_of_flows_runs_as_rates():
    task = fbc_envs.make_task("IncineratorLinear")
    model = task.model()
    inverse = np.linalg.inv(model.D - model.C @ np.linalg.solve(model.A, model.B))
    integral = control.ss(0 * inverse, np.eye(len(inverse)), 5e-4 * inverse, 0 * inverse)
    controller = baselines.from_linear(integral, task)
    errors = [task.observations.index(f"{name}_error") for name in model.outputs]
    seen = np.zeros(len(task.observations))
    seen[errors] = 1e-3 * task.observations.scale[errors]
    _, state = controller.predict(task.observations.scaled(seen))
    action, _ = controller.predict(task.observations.scaled(seen), state)
    assert task.actions.physical(action) == pytest.approx(-5e-4 * inverse @ seen[errors], rel=1e-4)
    assert math.isfinite(controller.peak_sensitivity())
    assert baselines.from_linear(-integral, task).peak_sensitivity() == math.inf


@pytest.mark.parametrize("made", [blt_pid, lambda task: baselines.from_linear(blt(), task)], ids=["pid", "from_linear"])
def test_after_a_long_time_at_its_limit_an_input_leaves_it_at_once(bare_column, made):
    controller, state, seen = made(bare_column), None, np.zeros(len(bare_column.observations), np.float32)
    for error in [5.0] * 300 + [-0.5]:
        seen[bare_column.observations.index("top_error")] = error
        last, (action, state) = seen[bare_column.observations.index("reflux")], controller.predict(seen, state)
        seen[bare_column.observations.index("reflux")] = action[0]
    assert last > 0.97 and action[0] < 0.95


@pytest.mark.parametrize(
    ("system", "task", "cause"),
    [
        (control.tf([1, 1, 1], [1, 0]), "BoilerServo", "improper"),
        (blt(), "BoilerServo", r"must take 1 \(error\) and give 1 \(fuel\)"),
        (control.tf(1, [1, -1], 1), "BoilerServo", "sampled every 1 s, but the period is 2 s"),
        (control.tf(1, [1, 0]), "CfbAirTrim", "needs a task with set points"),
    ],
)
def test_from_linear_names_what_does_not_fit(system, task, cause):
    with pytest.raises(fbc_envs.InputError, match=cause):
        baselines.from_linear(system, task)
