"""What the two incinerator tasks charge, draw and limit."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import baselines
import fbc_envs


def integrated(flow, start, actions):
    """The state, with the cost last, after each action is held for a period."""
    for action in actions:
        start = solve_ivp(flow, (0, 2), start, "LSODA", args=(action,), rtol=1e-9, atol=1e-13).y[:, -1]
    return start


def play(env, actions):
    steps = [env.step(action.astype(np.float32)) for action in actions]
    return steps[-1][-1], sum(info["cost"] for *_, info in steps)


def test_the_linear_task_charges_the_integral_of_equation_11_on_the_printed_plant():
    env, plant = gym.make("fbc/IncineratorLinear-v0", scenario="paper"), fbc_envs.make_plant("incinerator-linear")
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (30, 3))

    def flow(_, y, rates):
        errors = plant.measure(y[:3], y[3:6]) - [0, 0, 5]
        cost = np.sum((errors / [0.05, 0.005, 2]) ** 2) + np.sum((rates / 0.02) ** 2)
        return [*plant.rates(y[:3], y[3:6]), *rates, cost]

    expected = integrated(flow, np.zeros(7), env.unwrapped.task.actions.physical(actions))
    info, cost = play(env, actions)
    assert cost == pytest.approx(expected[-1], rel=1e-6)
    ours = [info[name] for name in ("h1", "h2", "steam", "feed", "primary_air", "hp_air")]
    assert ours == pytest.approx([*expected[:2], 0.1136 * expected[2] - 5, *expected[3:6]], rel=1e-5)


def test_the_nonlinear_task_charges_the_same_integral_with_oxygen():
    env, plant = gym.make("fbc/Incinerator-v0", scenario="paper"), fbc_envs.make_plant("incinerator")
    env.reset(seed=0)
    actions, inputs = np.repeat(np.random.default_rng(0).uniform(-1, 1, (6, 4)), 10, axis=0), plant.input_vector()
    rest = plant.rest(inputs)
    setpoints = plant.measure(rest, inputs)

    def flow(_, y, rates):
        h1, h2, steam, _, o2 = plant.measure(y[:3], y[3:9]) - setpoints
        cost = (h1 / 0.05) ** 2 + (h2 / 0.005) ** 2 + ((steam - 5) / 2) ** 2 + o2**2 + np.sum((rates / 0.02) ** 2)
        return [*plant.rates(y[:3], y[3:9]), *rates, 0, 0, cost]

    expected = integrated(flow, [*rest, *inputs, 0], env.unwrapped.task.actions.physical(actions))
    info, cost = play(env, actions)
    assert cost == pytest.approx(expected[-1], rel=2e-3)
    assert info["arch_temperature"] == pytest.approx(expected[2], abs=0.3)


@pytest.mark.parametrize("split", ["validation", "shift"])
def test_the_linear_tasks_rate_limits_are_used_and_never_bind(split):
    task = fbc_envs.make_task("IncineratorLinear", split=split)
    run = fbc_envs.evaluate(baselines.make("lqr", task), task, episodes=300, record=300).trajectories
    fastest = np.array([np.abs(np.diff(run[name], axis=0)).max() for name in task.flows.names]) / task.period
    assert (fastest > 0.4 * task.actions.high).all() and (fastest < 0.95 * task.actions.high).all()


def test_on_shift_the_optimum_knows_the_plant_and_the_nominal_lqr_does_not():
    task = fbc_envs.make_task("IncineratorLinear", split="shift")
    ratios = fbc_envs.evaluate(baselines.make("lqr", task), task, episodes=20).cost / task.optimal_cost(0, 20)
    assert (ratios > 1).all() and (ratios < 1.1).all()


def test_at_constant_flows_the_waste_gives_the_spread_of_table_3():
    run = fbc_envs.evaluate(baselines.make("hold", "Incinerator"), "Incinerator", episodes=200, record=200).trajectories
    arch, steam = run["arch_temperature"], run["steam"]
    assert (arch.mean(), steam.mean()) == pytest.approx((948, 100), rel=0.01)
    assert (arch.std(), steam.std()) == pytest.approx((42, 5), rel=0.1)


def test_a_flow_stops_at_its_limit_and_is_not_charged_for_pushing_on_it():
    envs = [gym.make("fbc/Incinerator-v0", scenario="paper") for _ in range(2)]
    outcomes = []
    for env, last in zip(envs, (-1, 0), strict=True):
        env.reset(seed=0)
        outcomes.append(play(env, np.outer([-1] * 60 + [last] * 20, [0, 0, 0, 1])))
    assert outcomes[0][0]["hp_air"] == 0 and outcomes[0][1] == outcomes[1][1]


@pytest.mark.parametrize(
    ("action", "plant", "signal", "limit"),
    [
        ([-1, 0, 1, 1], None, "arch_temperature", 700),
        ([-1, -0.2, -0.2, -0.2], {"wall_area": 0}, "h1", 0.15),
    ],
)
def test_a_cold_arch_and_an_empty_grate_trip(action, plant, signal, limit):
    task = fbc_envs.make_task("Incinerator", scenario="paper", plant=plant)
    result = fbc_envs.evaluate(lambda seen: action, task, episodes=1, record=1)
    (last,), run = result.steps, result.trajectories
    assert result.trips.all() and run[signal][last] < limit <= run[signal][last - 1]
    sitting = task.period * (0.1136 * (948 - 700) / 2) ** 2
    assert run["cost"][last] >= sitting * (task.steps - last)


@pytest.mark.parametrize("action", [[0, 0, 0, 1], [0, 0, -1, 0]])
def test_a_cool_arch_or_little_oxygen_is_a_violation(action):
    run = fbc_envs.evaluate(lambda seen: action, "Incinerator", episodes=1, record=1, scenario="paper").trajectories
    expected = (run["arch_temperature"] < 850) | (run["o2"] < 6)
    assert expected.any() and np.array_equal(run["violation"], expected)


def test_a_furnace_that_trips_at_rest_is_refused():
    with pytest.raises(ValueError, match="trips at its operating point"):
        fbc_envs.make_task("Incinerator", plant={"heating_value": 8e6})
