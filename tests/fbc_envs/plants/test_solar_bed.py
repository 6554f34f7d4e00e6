"""Expected values are the paper's, or were computed apart from this package with SciPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fbc_envs
from fbc_envs.plants.solar_bed import BedParameters, heat_flows
from fbc_envs.simulation import ModelRangeWarning

pytestmark = pytest.mark.filterwarnings("ignore::fbc_envs.simulation.ModelRangeWarning")


def printed_rate(temperature, fuel, irradiance, load, mass=35.0):
    """Equations 1-7 written out once more, with the sign of the T² term corrected."""

    def enthalpy(t):
        return (946.0168275862069 + 0.213095448275862 * t - 3.099045517241379e-05 * t * t) * t

    air = 1.3 * 5.5814 * fuel
    gains = air * enthalpy(300) + fuel * 1250 * 300 + 9.75 * irradiance + 0.85 * 0.95 * 18.24e6 * fuel
    return (gains - load - (air + fuel) * enthalpy(temperature)) / (mass * 800)


@pytest.mark.parametrize(
    ("fuel", "irradiance", "load", "kelvin"),
    [
        (0.00028, 750, 9000, 1182.21),
        (0.000417, 750, 9000, 1361.54),
        (0.00028, 750, 8000, 1502.70),
        (0.000417, 750, 8000, 1573.42),
        (0.00028, 750, 10000, 844.66),
        (0.000417, 750, 10000, 1143.73),
        (0.0006, 0, 8000, 462.46),
        (0.0006, 300, 8000, 954.76),
        (0.0006, 750, 8000, 1617.27),
        (0.0006, 1000, 8000, 1966.20),
    ],
)
def test_steady_temperature(fuel, irradiance, load, kelvin):
    run = fbc_envs.simulate("solar-bed", inputs={"fuel": fuel, "irradiance": irradiance, "engine_load": load})
    assert run["bed_temperature"][[0, -1]] == pytest.approx(kelvin, abs=0.006)


@pytest.mark.parametrize("period", [1.0, 10.0, 1000.0])
def test_fuel_step_of_figure_5_at_any_period(period):
    run = fbc_envs.simulate("solar-bed", step={"fuel": 0.000417}, seconds=20000, period=period)
    at = np.interp([1000, 5000, 20000], run["time"], run["bed_temperature"])
    assert at == pytest.approx([1209.43, 1283.00, 1355.04], abs=0.006)


def test_terms_of_table_3():
    flows = heat_flows(BedParameters(), 1361.54, 0.000417, 750, 9000)
    assert flows == pytest.approx([914.20, 156.38, 7312.5, -9000, -5524.98, -1083.87, 7225.78], abs=0.02)


@pytest.mark.parametrize(("irradiance", "kg_per_hour"), [(750, 0.407), (0, 4.73)])
def test_fuel_that_holds_the_papers_set_point(irradiance, kg_per_hour):
    from fbc_envs.plants.solar_bed import balancing_fuel

    assert 3600 * balancing_fuel(BedParameters(), 1177, irradiance, 8000) == pytest.approx(kg_per_hour, rel=2e-3)


def test_without_fuel_the_bed_cools_slowly_and_above_820_watts_not_at_all():
    plant = fbc_envs.make_plant("solar-bed")
    rates = [plant.rates(np.array([1177.0]), np.array([0.0, sun, 8000.0])).item() for sun in (750, 820, 821)]
    assert rates[0] == pytest.approx(-0.025, abs=5e-4)
    assert rates[1] < 0 < rates[2]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(5e-4, 1.9e-3), st.floats(300, 800), st.floats(20, 50))
def test_any_step_agrees_with_an_adaptive_solver(fuel, irradiance, mass):
    step = {"fuel": fuel, "irradiance": irradiance}
    run = fbc_envs.simulate("solar-bed", step=step, parameters={"bed_mass": mass}, seconds=3000, period=250)
    exact = solve_ivp(
        lambda _, t: printed_rate(t, fuel, irradiance, 9000, mass),
        (0, 3000),
        [1182.213939],
        t_eval=run["time"],
        rtol=1e-10,
    )
    assert run["bed_temperature"] == pytest.approx(exact.y[0], abs=0.01)


def test_a_cold_bed_warns_and_stops_at_ambient():
    with pytest.warns(ModelRangeWarning) as caught:
        run = fbc_envs.simulate("solar-bed", step={"fuel": 0, "irradiance": 0})
    assert ["trip" in str(caught[0].message), "ambient" in str(caught[1].message)] == [True, True]
    assert run["time"][-1] == pytest.approx((1182.21 - 300) * 28000 / 9000, abs=10)
    assert run["bed_temperature"].min() > 300


def test_inputs_without_a_steady_state_are_refused():
    with pytest.raises(ValueError, match="no steady state"):
        fbc_envs.simulate("solar-bed", inputs={"fuel": 0.0})


def test_the_task_is_the_bed_behind_its_two_lags():
    env = fbc_envs.Env("SolarBedClouds", scenario="paper")
    observation, info = env.reset(seed=0)
    fuel, seen, true = 2 / 3600, [], []
    start = [info["fuel"], 1177, 1177]
    for _ in range(60):
        observation, *_, info = env.step(env.task.actions.scaled([fuel]))
        seen.append(env.task.observations.physical(observation)[0])
        true.append(info["bed_temperature"])

    def rates(_, state):
        burning, bed, sensor = state
        return [(fuel - burning) / 30, printed_rate(bed, burning, 750, 8000), (bed - sensor) / 20]

    exact = solve_ivp(rates, (0, 600), start, t_eval=np.arange(10, 601, 10), rtol=1e-10, atol=1e-12)
    assert true == pytest.approx(exact.y[1], abs=0.005)
    assert seen == pytest.approx(exact.y[2], abs=0.03)


def test_set_points_drop_little_and_are_held_longer_than_they_take_to_reach():
    runs = fbc_envs.evaluate(lambda seen: seen[:, 2:3] * 3, "SolarBedServo", episodes=60, record=60).trajectories
    changes = 0
    for setpoints in runs["setpoint"].T:
        assert 1150 <= setpoints.min() <= setpoints.max() <= 1230
        times = np.flatnonzero(np.diff(setpoints)) + 1
        for at, until in itertools.pairwise(times):
            drop = setpoints[at - 1] - setpoints[at]
            assert drop <= 25
            assert 10 * (until - at) >= 1.5 * drop / -printed_rate(1177, 0, 750, 8000, mass=30)
            changes += 1
    assert changes > 100


@pytest.mark.parametrize(
    ("task", "scenario", "signal", "before", "after"),
    [
        ("SolarBedServo", "paper", "setpoint", 1177, 1220),
        ("SolarBedServo", "paper-down", "setpoint", 1177, 1160),
        ("SolarBedClouds", "paper", "irradiance", 750, 0),
    ],
)
def test_paper_scenarios_step_at_1000_seconds(task, scenario, signal, before, after):
    run = fbc_envs.evaluate(lambda seen: seen[:, 2:3] * 3, task, episodes=2, record=2, scenario=scenario)
    time, values = run.trajectories["time"], run.trajectories[signal][:, 0]
    assert values.tolist() == np.where(time < 1000, before, after).tolist()
    assert (run.trajectories["engine_load"] == 8000).all()
    assert run.cost[0] == run.cost[1]
