"""The two incinerator plants against the paper, conservation laws and SciPy's integrators."""

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import fbc_envs
from fbc_envs.plants.incinerator.emissivity import emissivity
from fbc_envs.plants.incinerator.furnace import Inputs, State, fire
from fbc_envs.plants.incinerator.gas import saturation_temperature, vapour_pressure
from fbc_envs.simulation import ModelRangeWarning

PRINTED = control.ss(
    np.diag([-8.3333e-4, -0.0042, -0.4179]),
    [[5.33e-5, 0, 0], [0, -4.7336e-6, 0], [0, 26.3468, -32.2946]],
    np.diag([1, 1, 0.1136]),
    0,
)
# H - H(25 °C) in kJ/mol of N₂, O₂, CO₂ and H₂O, from the NASA polynomials of GRI-Mech 3.0.
KELVINS = (298.15, 400, 600, 800, 1000, 1200, 1400, 1700, 2000, 2300)
HEAT_CONTENTS = (
    (0.0, 2.973, 8.905, 15.046, 21.468, 28.119, 34.94, 45.423, 56.131, 66.997),
    (0.0, 3.027, 9.245, 15.838, 22.707, 29.763, 36.959, 47.97, 59.205, 70.644),
    (0.0, 4.0, 12.904, 22.809, 33.397, 44.469, 55.887, 73.477, 91.445, 109.661),
    (0.0, 3.452, 10.501, 18.003, 26.003, 34.524, 43.537, 57.872, 73.037, 88.872),
)
HEAT_CONTENT = CubicSpline(KELVINS, np.transpose(HEAT_CONTENTS))


def system(plant):
    m = fbc_envs.linearize(plant)
    return control.ss(m.A, m.B, m.C, m.D, states=m.states, inputs=m.inputs, outputs=m.outputs)


def operating_points(count):
    rng, plant = np.random.default_rng(0), fbc_envs.make_plant("incinerator")
    drawn = rng.uniform([5, 15, 0, 0, -0.15, -0.1], [12, 40, 25, 20, 0.15, 0.1], (count, 6))
    return [plant.input_vector(), *drawn]


def test_the_printed_model_has_the_steady_gains_of_its_matrices():
    gains = system("incinerator-linear").dcgain()
    assert gains == pytest.approx(np.array([[0.06396, 0, 0], [0, -0.001127, 0], [0, 7.162, -8.7788]]), rel=1e-4)


def test_the_printed_model_steps_as_python_control_does():
    before, step = {"feed": 1.0, "primary_air": 0.0, "hp_air": -1.0}, {"feed": 0.5, "primary_air": 2.0, "hp_air": 0.3}
    ours = fbc_envs.simulate("incinerator-linear", inputs=before, step=step, seconds=700, period=0.7)
    start = -np.linalg.solve(PRINTED.A, PRINTED.B @ list(before.values()))
    theirs = control.forced_response(PRINTED, ours["time"], [ours[name] for name in step], start).outputs
    assert np.array([ours["h1"], ours["h2"], ours["steam"]]) == pytest.approx(theirs, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize(
    ("gas", "expected"), [((1000, 0.1, 0.1, 1), 0.2475), ((1500, 0.2, 0.1, 1), 0.2408), ((1237, 0.16, 0.08, 5), 0.4267)]
)
def test_leckners_emissivity(gas, expected):
    assert emissivity(*gas) == pytest.approx(expected, abs=5e-5)


def test_one_gas_alone_has_no_overlap():
    assert (emissivity(1000, 0.1, 0, 1), emissivity(1000, 0, 0.1, 1)) == pytest.approx((0.1498, 0.1146), abs=5e-5)


def test_water_follows_the_steam_tables():
    assert saturation_temperature(45) == pytest.approx(257.4, abs=0.6)
    assert vapour_pressure(25) == pytest.approx(0.0317, rel=0.005)


def test_the_volumes_of_table_2_are_per_kg_of_dry_waste_with_its_ash():
    furnace = fbc_envs.make_plant("incinerator").parameters.furnace()
    dry_gas = furnace.stoichiometric_dry_gas
    ours = furnace.stoichiometric_air, dry_gas, dry_gas + furnace.water_yield
    assert ours == pytest.approx((3.9, 3.8, 4.4), abs=0.05)


@pytest.mark.parametrize("inputs", operating_points(8))
def test_mass_oxygen_and_energy_balance_at_rest(inputs):
    """The books are kept here in kmol, from Table 2 and the plant's outputs alone."""
    plant = fbc_envs.make_plant("incinerator")
    sizes, (feed, primary, secondary, hp, heat_change, moisture_change) = plant.parameters, inputs
    h1, h2, _, arch, o2 = plant.measure(plant.rest(inputs), inputs)
    moisture, ash, carried = 0.367 + moisture_change, 1 - 0.7864, 350 * 11 * sizes.grate_speed
    assert carried * h1 == pytest.approx((1 - moisture) * feed)
    burnt = carried * (h1 - h2) / (1 - ash)
    water = burnt * moisture / (1 - moisture)

    def air(normal_volume):
        return normal_volume / 22.414 * np.array([0.79, 0.21, 0, 0.01585 / (1.01325 - 0.01585)])

    def heat(amounts, celsius):
        return 1e6 * amounts @ HEAT_CONTENT(celsius + 273.15)

    oxides, steam = 0.39 / 12.011 + 0.0016 / 32.06, 0.0573 / 2.016
    products = burnt * np.array([0.0075 / 28.013, 0.33 / 31.998 - oxides - steam / 2, oxides, steam])
    combustion_air = air(0.9 * primary + secondary)
    flame_gas = combustion_air + products + [0, 0, 0, water / 18.015]
    assert o2 == pytest.approx(100 * flame_gas[1] / flame_gas[:3].sum(), abs=1e-5)

    released = burnt * 16.12e6 * (1 + heat_change) - 2.442e6 * water

    def ash_heat(flame):
        return ash * burnt * 900 * (flame - 25)

    flame = brentq(lambda t: released + heat(combustion_air, 120) - heat(flame_gas, t) - ash_heat(t), 25, 2200)
    ours = fire(sizes.furnace(), State(*plant.rest(inputs)), Inputs(*inputs))
    assert ours.flame_temperature == pytest.approx(flame, abs=2)
    flue_gas, mean = flame_gas + air(0.1 * primary + hp), (flame + arch) / 2 + 273.15
    grey = emissivity(mean, flue_gas[3] / flue_gas.sum(), flue_gas[2] / flue_gas.sum(), 5)
    radiation = grey * sizes.wall_area * 5.670374e-8 * (mean**4 - 530.6**4)
    coming, going = released + heat(air(primary + secondary), 120), heat(flue_gas, arch) + radiation + ash_heat(flame)
    assert going == pytest.approx(coming, rel=1e-3)


def test_the_nonlinear_plant_is_calibrated_to_the_printed_poles_and_table_3():
    model = system("incinerator")
    assert sorted(model.poles().real) == pytest.approx(sorted(PRINTED.poles().real), rel=1e-3)
    assert model["h1", "feed"].dcgain() == pytest.approx(0.06396, rel=1e-3)
    rest = fbc_envs.simulate("incinerator", seconds=0)
    assert (rest["arch_temperature"][0], rest["steam"][0]) == pytest.approx((948, 100), abs=0.1)


def test_the_linearisation_predicts_a_small_step():
    step = {"feed": 9.02, "primary_air": 26.05, "secondary_air": 9.9, "hp_air": 6.95, "moisture_change": 0.001}
    run, rest = fbc_envs.simulate("incinerator", step=step, period=1, seconds=1500), fbc_envs.linearize("incinerator")
    moves = np.array([run[name] for name in rest.inputs]) - rest.rest_inputs[:, None]
    predicted = np.asarray(control.forced_response(system("incinerator"), run["time"], moves).outputs)
    for name, level, expected in zip(rest.outputs, rest.rest_outputs, predicted, strict=True):
        assert run[name] - level == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


@pytest.mark.parametrize("parameters", [{}, {"arch_heat_capacity": 1e3}])
def test_a_large_step_follows_a_stiff_solver(parameters):
    plant = fbc_envs.make_plant("incinerator", parameters)
    step = {"feed": 11.0, "primary_air": 32.0, "hp_air": 1.0, "heating_value_change": 0.1}
    run = fbc_envs.simulate("incinerator", step=step, parameters=parameters, seconds=1200)
    inputs, start = plant.input_vector(step), plant.rest(plant.input_vector())
    exact = solve_ivp(
        lambda _, x: plant.rates(x, inputs), (0, 1200), start, "Radau", run["time"], rtol=1e-7, atol=1e-10
    )
    for name, expected in zip(
        plant.outputs.names, np.transpose([plant.measure(x, inputs) for x in exact.y.T]), strict=True
    ):
        assert run[name] == pytest.approx(expected, abs=0.01 * np.ptp(expected))


@pytest.mark.parametrize(
    "parameters", [{}, {"burnout_time": 5, "combustion_length": 0.5, "feed_length": 0.5, "grate_speed": 0.05}]
)
def test_nothing_goes_negative_at_any_corner_of_the_inputs(parameters):
    plant, rng = fbc_envs.make_plant("incinerator", parameters), np.random.default_rng(0)
    for _ in range(60):
        corner = np.array([rng.choice([each.low, each.default, each.high]) for each in plant.inputs])
        outputs = plant.respond(plant.input_vector(), corner, 20.0, 1000)
        assert (outputs >= 0).all() and outputs[:, -1].max() <= 21 + 1e-9
        assert np.isfinite(plant.rest(corner)).all()


def test_a_starved_grate_is_reported():
    with pytest.warns(ModelRangeWarning) as caught:
        fbc_envs.simulate("incinerator", step={"feed": 0})
    # h1 falls from 0.5756 m with a time constant of 1200 s.
    assert "h1 is below 0.15 m at 1614 s" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("plant", "parameters", "message"),
    [
        ("incinerator", {"carbon": 0.9}, "add up to 1.29"),
        ("incinerator", {"carbon": 0.05}, "under 1 Nm³ of air"),
        ("incinerator", {"moisture": 1}, "moisture must be at most 0.6"),
        ("incinerator-linear", {"arch_pole": 0.1}, "arch_pole must be at most"),
    ],
)
def test_impossible_parameters_are_refused(plant, parameters, message):
    with pytest.raises(ValueError, match=message):
        fbc_envs.make_plant(plant, parameters)
