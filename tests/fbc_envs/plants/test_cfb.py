"""The furnace's balances and trends, and its integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fbc_envs
from fbc_envs import InputError, cfb
from fbc_envs.plants.cfb import Cfb
from fbc_envs.plants.cfb.furnace import integrate, parts_needed, supply
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.simulation import ModelRangeWarning

DESIGN = np.array([1.2 * 2.535 * 34, 0.6, 34.0])
# The stated analysis in mol per kg of coal as fired, with its 40 % of water.
COAL = {
    "C": 255 / 12.011,
    "H": 21 / 1.008 + 800 / 18.015,
    "O": 100 / 15.999 + 400 / 18.015,
    "N": 5 / 14.007,
    "S": 14 / 32.06,
}
AIR = {"O": 2 * 0.2095 * 44.615, "N": 2 * 0.7905 * 44.615}  # mol per Nm³
ATOMS = {"o2": "OO", "n2": "NN", "co2": "COO", "co": "CO", "h2": "HH", "h2o": "HHO", "so2": "SOO", "no": "NO"}
CP = {"o2": 32.7, "n2": 30.9, "co2": 48.6, "co": 31.2, "h2": 29.6, "h2o": 37.8, "so2": 50.0, "no": 31.8}


def points(count, seed, air=(2.0, 4.0)):
    rng = np.random.default_rng(seed)
    coal = rng.uniform(20, 34, count)
    return np.column_stack([rng.uniform(*air, count) * coal, rng.uniform(0.3, 0.8, count), coal])


def named(furnace):
    """The same memory with its fields as attributes, as a kernel called from Python needs it."""
    return furnace.view((np.record, furnace.dtype))


def at_rest(inputs, plant):
    return plant.furnace(plant.rest(inputs), inputs)


def char_lost(furnace):
    """kg/s, with the fly ash from the return leg and with the bottom ash."""
    char = furnace.char["value"]
    return furnace.fly_ash * char[-1] + (furnace.feed.ash - furnace.fly_ash) * char[0]


@pytest.mark.parametrize("inputs", [DESIGN, *points(8, 0)])
def test_each_element_balances(inputs):
    furnace = named(at_rest(inputs, Cfb()))
    read_flue(furnace)
    for element, per_kg in COAL.items():
        entering = inputs[2] * per_kg + inputs[0] * AIR.get(element, 0)
        leaving = sum(atoms.count(element) * furnace.flue[gas] for gas, atoms in ATOMS.items())
        leaving += char_lost(furnace) / 12.011e-3 * (element == "C")
        assert leaving == pytest.approx(entering, rel=1e-3), element


@pytest.mark.parametrize("changes", [{}, {"heating_value": 9.8e6, "fouling": 0.15, "reactivity": 0.5}])
@pytest.mark.parametrize("inputs", [DESIGN, *points(5, 1)])
def test_energy_balances(inputs, changes):
    plant = Cfb(changes)
    furnace = named(at_rest(inputs, plant))
    read_flue(furnace)
    above_25, flue = furnace.heat["value"], furnace.flue
    air = inputs[0] * 44.615 * (0.2095 * CP["o2"] + 0.7905 * CP["n2"]) * (200 - 25)
    gas = sum(cp * flue[name] for name, cp in CP.items()) * above_25[-1]
    ash = 1100 * (furnace.fly_ash * above_25[-1] + (furnace.feed.ash - furnace.fly_ash) * above_25[0])
    unburnt = 283.0e3 * flue.co + 241.8e3 * flue.h2 + 393.5e3 * char_lost(furnace) / 12.011e-3
    walls = furnace.cells["wall"] @ (above_25[:-1] + 25 - 340)
    assert gas + ash + unburnt + walls == pytest.approx(inputs[2] * plant.parameters.heating_value + air, rel=1e-3)


def test_full_load_releases_about_300_megawatts():
    furnace = named(at_rest(DESIGN, Cfb()))
    unburnt = 283.0e3 * furnace.flue.co + 241.8e3 * furnace.flue.h2 + 393.5e3 * char_lost(furnace) / 12.011e-3
    assert 34 * Cfb.nominal.heating_value - unburnt == pytest.approx(300e6, rel=0.02)
    # An air ratio of 1.2 leaves 3.55 % of O₂ in the dry gas of this coal, and a little more with unburnt char.
    assert cfb.steady_state(*DESIGN)["o2"] == pytest.approx(3.6, abs=0.15)


@pytest.mark.parametrize("coal", [20, 24, 27, 30, 34])
def test_more_air_cools_lowers_co_and_raises_no_and_staging_lowers_no_and_raises_co(coal):
    air, share, _ = cfb.optimum(coal)
    base = cfb.steady_state(air, share, coal)
    more, staged = cfb.steady_state(1.02 * air, share, coal), cfb.steady_state(air, share - 0.02, coal)
    assert more["bed_temperature"] < base["bed_temperature"]
    assert more["co"] < base["co"] < staged["co"]
    assert more["no"] > base["no"] > staged["no"]


def test_the_steady_state_is_one():
    plant = Cfb()
    for inputs in points(10, 2):
        state = plant.rest(inputs)
        assert np.abs(plant.rates(state, inputs) / state).max() < 1e-8


def test_a_step_test_agrees_with_a_stiff_solver():
    plant, after = Cfb(), np.array([112.0, 0.5, 32.0])
    times = np.arange(0, 1201, 30.0)
    solved = solve_ivp(
        lambda _, state: plant.rates(state, after), (0, 1200), plant.rest(DESIGN), "LSODA", times, rtol=1e-8, atol=1e-11
    )
    expected = [plant.measure(state, after) for state in solved.y.T]
    np.testing.assert_allclose(plant.respond(DESIGN, after, 30.0, 40), expected, rtol=1e-3)


@pytest.mark.parametrize("held", [1, 20], ids=["a jump in every period", "a jump every ten minutes"])
def test_halving_the_tasks_step_moves_no_output_by_half_a_percent(held):
    def outputs(finer):
        furnace, rows = at_rest(DESIGN, Cfb()), []
        for air, share, coal in np.repeat(points(200 // held, 3, air=(2.6, 4.0)), held, axis=0):
            supply(furnace, air / coal * 34, share, 34.0)
            parts = finer * parts_needed(named(furnace), 30.0)
            for _ in range(parts):
                integrate(furnace, 30.0 / parts)
            rows.append(read_flue(named(furnace)))
        return rows

    np.testing.assert_allclose(outputs(1), outputs(2), rtol=5e-3)


def test_the_cost_answers_an_air_step_first_one_way_and_then_the_other():
    air, share, least = cfb.optimum(34)
    run = fbc_envs.simulate(
        "cfb", inputs={"total_air": air - 1, "primary_share": share}, step={"total_air": air + 0.5}, seconds=3600
    )
    names = ("total_air", "primary_share", "bed_temperature", "co", "no")
    cost = sum(cfb.cost_terms(*(run[name] for name in names)).values())
    moves = np.diff([cfb.steady_cost(air - 1, share, 34), *cost])
    assert moves.min() < 0 < moves.max()
    assert cost[-1] == pytest.approx(cfb.steady_cost(air + 0.5, share, 34), rel=1e-3)
    assert cost[-1] > least


@pytest.mark.parametrize("air", [0, 1, 20, 50])
def test_too_little_air_gives_a_finite_state_and_a_high_cost(air):
    shares = np.array([0, 0.3, 1])
    assert all(np.isfinite(values).all() for values in cfb.steady_state(air, shares, 34).values())
    assert (cfb.steady_cost(air, shares, 34) > 20 * cfb.optimum(34).cost).all()
    with pytest.warns(ModelRangeWarning):
        run = fbc_envs.simulate("cfb", step={"total_air": air})
    assert all(np.isfinite(values).all() for values in run.values())


@pytest.mark.parametrize("coal", [19.9, 34.1, [25, 50], float("nan")])
def test_a_load_outside_the_range_is_refused_by_name(coal):
    with pytest.raises(InputError, match="coal"):
        cfb.steady_cost(100, 0.6, coal)
    with pytest.raises(InputError, match="coal"):
        cfb.optimum(coal)
