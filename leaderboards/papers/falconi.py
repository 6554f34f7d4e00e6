"""Falconi et al.: Tables 2 and 3, the printed matrices, and Fig. 8-9."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

import baselines
from fbc_cli.pages.page import PALETTE
from fbc_envs.evaluation import evaluate
from fbc_envs.linear import linearize
from fbc_envs.plants.incinerator.parameters import IncineratorParameters
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator_loops import STEAM_DISTURBANCE
from leaderboards.papers.check import Check, Kind, Reproduction

EPISODES = 200
# Table 3: (mean, standard deviation) as simulated and as measured.
TABLE_3 = {
    "arch_temperature": ("arch temperature (°C)", (948.0, 42.0), (964.0, 38.0)),
    "steam": ("steam (t/h)", (100.0, 5.0), (95.0, 8.0)),
}
PLANTS = {"printed linear model": "IncineratorLinear", "nonlinear plant": "Incinerator"}


def _near(item: str, published: float, ours: float, kind: Kind, tolerance: float) -> Check:
    return Check(item, published, float(f"{ours:.4g}"), kind, bool(abs(ours - published) <= tolerance))


def _waste() -> list[Check]:
    furnace = IncineratorParameters().furnace()
    dry_gas = furnace.stoichiometric_dry_gas
    volumes = {"air": (3.9, furnace.stoichiometric_air), "dry gas": (3.8, dry_gas)}
    volumes["wet gas"] = (4.4, dry_gas + furnace.water_yield)
    return [_near(f"Table 2, stoichiometric {name} (Nm³/kg)", *pair, "match", 0.05) for name, pair in volumes.items()]


def _spread() -> tuple[list[Check], go.Figure]:
    run = evaluate(baselines.make("hold", "Incinerator"), "Incinerator", episodes=EPISODES, record=EPISODES)
    checks, figure = [], make_subplots(1, 2)
    for column, (signal, (title, simulated, measured)) in enumerate(TABLE_3.items(), 1):
        values = run.trajectories[signal][np.isfinite(run.trajectories[signal])]
        mean, deviation = values.mean(), values.std()
        inside = bool(abs(mean - measured[0]) < measured[1])
        checks += [
            _near(f"Table 3, simulated {title}, mean", simulated[0], mean, "calibration", simulated[1] / 5),
            _near(f"Table 3, simulated {title}, deviation", simulated[1], deviation, "calibration", simulated[1] / 8),
            Check(
                f"Table 3, measured {title}",
                "{:g} ± {:g}".format(*measured),
                f"{mean:.0f} ± {deviation:.1f}",
                "likeness",
                inside,
            ),
        ]
        density, edges = np.histogram(values, 40, density=True)
        middles = (edges[1:] + edges[:-1]) / 2
        figure.add_bar(
            x=middles, y=density, name="ours", marker_color=PALETTE[5], showlegend=column == 1, row=1, col=column
        )
        printed = {"paper, simulated": simulated, "paper, measured": measured}
        for place, (name, (centre, width)) in enumerate(printed.items(), 1):
            style = {"marker_color": PALETTE[place], "showlegend": column == 1, "error_x": {"array": [width]}}
            figure.add_scatter(
                x=[centre], y=[density.max() * (1 + place / 10)], name=name, mode="markers", row=1, col=column, **style
            )
        figure.update_xaxes(title=title, col=column)
    figure.update_yaxes(title="density", col=1)
    return checks, figure.update_layout(title="Table 3: constant flows and wandering waste; mean ± deviation")


def _matrices() -> list[Check]:
    printed, ours = linearize("incinerator-linear"), linearize("incinerator")
    checks = [
        _near(f"Section 4.3, pole of {state} (1/s)", float(f"{pole:.5g}"), our_pole, "calibration", -0.01 * pole)
        for state, pole, our_pole in zip(printed.states, printed.A.diagonal(), ours.A.diagonal(), strict=True)
    ]
    for air in ("primary_air", "hp_air"):
        entry, our_entry = (model.B[-1, model.inputs.index(air)] for model in (printed, ours))
        item = f"Section 4.3, B from {air} to the arch follows from the equations (K/Nm³)"
        checks.append(_near(item, float(f"{entry:.6g}"), our_entry, "claim", 0.25 * abs(entry)))
    return checks


def _response(name: str) -> dict[str, Array]:
    """The reference's answer to the steam disturbance, in deviations."""
    task = make_task(name, scenario="paper")
    run = evaluate(baselines.make("lqr", task), task, episodes=1, record=1).trajectories
    airs = {air: (run[air] - run[air][0]).ravel() for air in ("primary_air", "hp_air")}
    return {"time": run["time"], "steam": (run["steam"] - run["steam_setpoint"]).ravel(), **airs}


def _disturbance() -> tuple[list[Check], go.Figure]:
    checks, figure = [], make_subplots(2, 2, shared_xaxes=True, column_titles=list(PLANTS), vertical_spacing=0.06)
    for column, (plant, task) in enumerate(PLANTS.items(), 1):
        run = _response(task)
        offset, primary, hp = run["steam"][-1], run["primary_air"].max(), run["hp_air"].min()
        moves = f"primary air up to {primary:+.2f}, HP air to {hp:+.2f} Nm³/s"
        checks += [
            Check(
                f"Fig. 8, steam recovers, {plant}",
                "no static error",
                f"{abs(offset):.4f} t/h left",
                "claim",
                bool(abs(offset) < 0.01),
            ),
            Check(f"Fig. 9, the airs, {plant}", "they work together", moves, "likeness", bool(primary > -0.1 * hp > 0)),
        ]
        for signal, row, colour in (
            ("steam", 1, PALETTE[6]),
            ("primary_air", 2, PALETTE[0]),
            ("hp_air", 2, PALETTE[1]),
        ):
            figure.add_scatter(
                x=run["time"],
                y=run[signal],
                name=signal,
                line_color=colour,
                showlegend=column == 1,
                row=row,
                col=column,
            )
    figure.update_yaxes(title="steam error (t/h)", row=1, col=1).update_yaxes(title="air (Nm³/s)", row=2, col=1)
    figure.update_xaxes(title="time (s)", row=2)
    return checks, figure.update_layout(title=f"Fig. 8-9: the LQR after {STEAM_DISTURBANCE:g} t/h of steam", height=520)


def _separate_loops() -> Check:
    pi, lqr = (evaluate(baselines.make(name, "Incinerator"), "Incinerator").cost.mean() for name in ("pi", "lqr"))
    ours = f"separate PI loops cost {pi / lqr:.2f} times as much"
    return Check(
        "Section 5, one multivariable controller", "does better than separate loops", ours, "claim", bool(pi > lqr)
    )


def reproduce() -> Reproduction:
    (spread, histogram), (disturbance, response) = _spread(), _disturbance()
    checks = [*_waste(), *spread, *_matrices(), *disturbance, _separate_loops()]
    return Reproduction("Falconi et al.", checks, [histogram, response])
