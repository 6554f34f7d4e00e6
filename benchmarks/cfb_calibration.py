"""Fit the five constants of the `cfb` plant that name a target, and print the load curves that follow.

Run: python benchmarks/cfb_calibration.py
"""

import numpy as np
from scipy.optimize import least_squares

from fbc_envs import cfb
from fbc_envs.plants.cfb import Cfb
from fbc_envs.runtime.records import Array

STOICHIOMETRIC_AIR = 2.535  # Nm³ per kg of the nominal coal
DESIGN_POINT = np.array([1.2 * STOICHIOMETRIC_AIR * 34, 0.6, 34])
LOW_LOAD_POINT = np.array([1.4 * STOICHIOMETRIC_AIR * 20, 0.55, 20])
TARGETS = {
    "wall_area": ("bed temperature at the design point, °C", 850.0),
    "lean_slip": ("bed temperature at the low-load point, °C", 770.0),
    "char_diameter": ("char at the design point, kg", 1400.0),
    "mixing_length": ("CO at the design point, mg/Nm³", 100.0),
    "no_reduction": ("NO at the design point, mg/Nm³", 150.0),
}


def milligrams(state: dict[str, Array]) -> tuple[Array, Array]:
    """CO, and NO as NO₂, per Nm³ of dry gas at 6 % O₂."""
    dilution = 15 / (21 - state["o2"])
    return 1.25 * state["co"] * dilution, 2.05 * state["no"] * dilution


def reached(parameters: dict[str, float]) -> Array:
    """The figures that `TARGETS` names, in its order."""
    plant = Cfb(parameters)
    design, low = cfb.steady_state(*DESIGN_POINT, plant=parameters), cfb.steady_state(*LOW_LOAD_POINT, plant=parameters)
    char = plant.furnace(plant.rest(DESIGN_POINT), DESIGN_POINT)["char"]
    return np.array(
        [design["bed_temperature"], low["bed_temperature"], char["capacity"] @ char["value"], *milligrams(design)]
    )


def fit(fixed: dict[str, float]) -> dict[str, float]:
    """The constants that meet their targets."""
    goals = np.array([goal for _, goal in TARGETS.values()])
    shipped = np.array([getattr(Cfb.nominal, name) for name in TARGETS])
    found = least_squares(
        lambda factors: reached({**fixed, **dict(zip(TARGETS, shipped * factors, strict=True))}) / goals - 1,
        np.ones(len(TARGETS)),
        bounds=(0.3, 3),
        diff_step=1e-5,
    )
    return dict(zip(TARGETS, shipped * found.x, strict=True))


def main() -> None:
    fitted = fit({})
    for (name, (figure, goal)), now in zip(TARGETS.items(), reached({}), strict=True):
        print(
            f"{name}: fitted {fitted[name]:.4g}, shipped {getattr(Cfb.nominal, name):g}; {figure}: {now:.1f} ({goal:g})"
        )
    loads = np.array([20.0, 24, 27, 30, 34])
    best = cfb.optimum(loads)
    state = cfb.steady_state(best.total_air, best.primary_share, loads)
    terms = cfb.cost_terms(best.total_air, best.primary_share, state["bed_temperature"], state["co"], state["no"])
    co, no = milligrams(state)
    columns = {
        "coal": loads,
        "air ratio": best.total_air / loads / STOICHIOMETRIC_AIR,
        "primary_share": best.primary_share,
        "bed_temperature": state["bed_temperature"],
        "o2": state["o2"],
        "CO mg/Nm³": co,
        "NO mg/Nm³": no,
        "K": best.cost,
        **terms,
    }
    for name, values in columns.items():
        print(f"{name:18}", *(f"{value:9.3f}" for value in values))


if __name__ == "__main__":
    main()
