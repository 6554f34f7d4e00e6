"""Falconi et al.: Tables 2 and 3, the printed matrices, and Fig. 8-9."""

from typing import NamedTuple

import numpy as np

import baselines
from fbc_envs.linear import linearize
from fbc_envs.plants.incinerator.parameters import IncineratorParameters
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from leaderboards.papers.check import Check, Reproduction, adopted, near, not_modelled

EPISODES = 200
# Table 3: (mean, standard deviation) as simulated and as measured.
TABLE_3 = {
    "arch_temperature": ("arch temperature (°C)", (948.0, 42.0), (964.0, 38.0)),
    "steam": ("steam (t/h)", (100.0, 5.0), (95.0, 8.0)),
}
PLANTS = {"printed linear model": "IncineratorLinear", "nonlinear plant": "Incinerator"}
UNCOMPARED = (
    not_modelled("Table 3, error of the simulation against the plant", "3 ± 2 % for the arch, 5 ± 6 % for steam"),
    not_modelled("Fig. 5, relative error of the arch temperature", "against the real plant's record"),
    not_modelled("Fig. 6, relative error of the steam", "against the real plant's record"),
    not_modelled("Fig. 2, the boiler's separator", "a drawing"),
    adopted("Table 1, types of combustion", "named by the sign of the excess air", "the excess is never negative"),
    adopted("Fig. 1, the incinerator", "a drawing", "the plant incinerator"),
    adopted("Fig. 3, the waste bed", "a drawing", "equations 1 and 2, with one cell"),
    adopted("Fig. 4, the combustion cycle", "a drawing", "the flame's enthalpy balance"),
    adopted("Fig. 7, state feedback with an integral loop", "a block diagram", "the controller lqr"),
)


class Data(NamedTuple):
    at_constant_flows: dict[str, Array]
    """All values of each signal of Table 3."""
    responses: dict[str, dict[str, Array]]
    """For each of `PLANTS`: `time`, and the deviations of `steam`, `primary_air` and `hp_air`."""


def _waste() -> list[Check]:
    furnace = IncineratorParameters().furnace()
    dry_gas = furnace.stoichiometric_dry_gas
    volumes = {"air": (3.9, furnace.stoichiometric_air), "dry gas": (3.8, dry_gas)}
    volumes["wet gas"] = (4.4, dry_gas + furnace.water_yield)
    return [near(f"Table 2, stoichiometric {name} (Nm³/kg)", *pair, "match", 0.05) for name, pair in volumes.items()]


def _spread(signal: str, values: Array) -> list[Check]:
    (title, simulated, measured), mean, deviation = TABLE_3[signal], values.mean(), values.std()
    return [
        near(f"Table 3, simulated {title}, mean", simulated[0], mean, "calibration", simulated[1] / 5),
        near(f"Table 3, simulated {title}, deviation", simulated[1], deviation, "calibration", simulated[1] / 8),
        Check(
            f"Table 3, measured {title}",
            "{:g} ± {:g}".format(*measured),
            f"{mean:.0f} ± {deviation:.1f}",
            "likeness",
            abs(mean - measured[0]) <= measured[1] and abs(deviation - measured[1]) <= measured[1] / 4,
            f"mean ±{measured[1]:g}, deviation ±{measured[1] / 4:g}",
        ),
    ]


def _matrices() -> list[Check]:
    printed, ours = linearize("incinerator-linear"), linearize("incinerator")
    checks = [
        near(f"Section 4.3, pole of {state} (1/s)", float(f"{pole:.5g}"), our_pole, "calibration", -0.01 * pole)
        for state, pole, our_pole in zip(printed.states, printed.A.diagonal(), ours.A.diagonal(), strict=True)
    ]
    for air in ("primary_air", "hp_air"):
        entry, our_entry = (model.B[-1, model.inputs.index(air)] for model in (printed, ours))
        item = f"Section 4.3, B from {air} to the arch follows from the equations (K/Nm³)"
        checks.append(near(item, float(f"{entry:.6g}"), our_entry, "claim", 0.25 * abs(entry)))
    return checks


def _response(name: str) -> dict[str, Array]:
    """The reference's answer to the steam disturbance, in deviations."""
    task = make_task(name, scenario="paper")
    run = evaluate(baselines.make("lqr", task), task, episodes=1, record=1).trajectories
    airs = {air: (run[air] - run[air][0]).ravel() for air in ("primary_air", "hp_air")}
    return {"time": run["time"], "steam": (run["steam"] - run["steam_setpoint"]).ravel(), **airs}


def _disturbance(plant: str, run: dict[str, Array]) -> list[Check]:
    offset, primary, hp = abs(run["steam"][-1]), run["primary_air"].max(), run["hp_air"].min()
    return [
        Check(
            f"Fig. 8, steam recovers, {plant}",
            "no static error",
            f"{offset:.4f} t/h left",
            "claim",
            offset < 0.01,
            "under 0.01 t/h",
        ),
        Check(
            f"Fig. 9, the airs, {plant}",
            "they work together",
            f"primary air up to {primary:+.2f}, HP air to {hp:+.2f} Nm³/s",
            "likeness",
            primary > -0.1 * hp > 0,
            "primary air rises by over a tenth of the HP air's fall",
        ),
    ]


def _separate_loops() -> Check:
    pi, lqr = (evaluate(baselines.make(name, "Incinerator"), "Incinerator").cost.mean() for name in ("pi", "lqr"))
    ours = f"separate PI loops cost {pi / lqr:.2f} times as much"
    item = "Section 5, one multivariable controller"
    return Check(item, "does better than separate loops", ours, "claim", pi > lqr, "over 1")


def reproduce() -> Reproduction[Data]:
    held = evaluate(baselines.make("hold", "Incinerator"), "Incinerator", episodes=EPISODES, record=EPISODES)
    data = Data(
        {signal: held.trajectories[signal][np.isfinite(held.trajectories[signal])] for signal in TABLE_3},
        {plant: _response(task) for plant, task in PLANTS.items()},
    )
    checks = [
        *_waste(),
        *(check for each in data.at_constant_flows.items() for check in _spread(*each)),
        *_matrices(),
        *(check for each in data.responses.items() for check in _disturbance(*each)),
        _separate_loops(),
        *UNCOMPARED,
    ]
    return Reproduction("Falconi et al.", checks, data)
