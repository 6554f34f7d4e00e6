"""Porzuczek: Fig. 4; and Fig. 1-2 and Table 2, which come from a real boiler, in kind only."""

import math

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from baselines.loop.alarms import ALPHA, EWDEV_LIMIT, EWMA_LIMIT, indicators
from baselines.loop.imc import OVERSHOOT_LIMIT, ImcPID, optimal_lambda, step_response
from baselines.loop.self_tuning import SelfTuningPID
from fbc_cli.pages.charts import colour
from fbc_envs.evaluation import evaluate
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.registry import make_task
from fbc_envs.tasks.boiler_fuel_change import PAPER_CHANGE_TIME
from leaderboards.papers.check import Check, Reproduction

FINE_PERIOD = 0.05  # s; close to the paper's continuous time
SLOW_ALPHA = 0.001
SETTLED = 3600.0  # s; Table 2 is compared with the second half of the episode
_GUIDE = {"dash": "dash", "color": "#777777", "width": 1}


def _optimisation() -> tuple[Check, go.Figure]:
    boiler, lambdas = BoilerParameters(), np.geomspace(22, 200, 60)
    best = optimal_lambda(boiler, FINE_PERIOD)
    ise, overshoot = np.array([step_response(boiler, each, FINE_PERIOD) for each in lambdas]).T
    figure = make_subplots(2, 1, shared_xaxes=True)
    figure.add_scatter(x=lambdas, y=ise, row=1, col=1).add_scatter(x=lambdas, y=100 * overshoot, row=2, col=1)
    figure.add_hline(100 * OVERSHOOT_LIMIT, line=_GUIDE, row=2, col=1).add_vline(best, line=_GUIDE)
    figure.update_yaxes(title="ISE (K² s)", row=1).update_yaxes(title="overshoot (%)", row=2).update_xaxes(
        title="λ (s)", row=2
    )
    figure.update_layout(title=f"Fig. 4: a unit step against λ; the optimum is {best:.1f} s", showlegend=False)
    found = step_response(boiler, best, FINE_PERIOD)
    least = found.ise <= ise[overshoot <= OVERSHOOT_LIMIT].min() and found.overshoot <= OVERSHOOT_LIMIT + 1e-6
    ours = f"λ = {best:.1f} s, ISE {found.ise:.1f} K² s, overshoot {100 * found.overshoot:.1f} %"
    return Check(
        "Fig. 4, the optimal λ", "least ISE within 5 % overshoot; no value printed", ours, "likeness", least
    ), figure


def _fuel_change() -> tuple[list[Check], go.Figure]:
    task = make_task("BoilerFuelChange", scenario="paper")
    figure, errors, alarms = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.04), {}, {}
    for name, kind in (("imc-pid", ImcPID), ("self-tuning-pid", SelfTuningPID)):  # with the paper's settings
        run = evaluate(kind(task), task, episodes=1, record=1).trajectories
        time, error = run["time"], (run["bed_temperature"] - run["setpoint"]).ravel()
        errors[name], periods = error[time >= SETTLED], np.full(len(time), task.period)
        quick, slow = (indicators(error, periods, alpha) for alpha in (ALPHA, SLOW_ALPHA))
        for row, values in enumerate((error, *quick), 1):
            style = {"line": {"color": colour(name), "width": 1.3}, "legendgroup": name, "showlegend": row == 1}
            figure.add_scatter(x=time, y=values, name=name, row=row, col=1, **style)
        crossings = np.abs(quick[0]) > EWMA_LIMIT, np.abs(slow[0]) > EWMA_LIMIT, quick[1] > EWDEV_LIMIT
        alarms[name] = [time[over][0] - PAPER_CHANGE_TIME if over.any() else math.inf for over in crossings]
    for row, (title, limit) in enumerate([("error (K)", 0), ("EWMA (K)", EWMA_LIMIT), ("EWDEV (K)", EWDEV_LIMIT)], 1):
        figure.update_yaxes(title=title, row=row).add_hline(limit, line=_GUIDE, row=row, col=1)
    figure.update_xaxes(title="time (s)", row=3)
    figure.update_layout(title=f"Fig. 1-2: a new fuel at {PAPER_CHANGE_TIME:g} s", height=600)

    (ewma, slow_ewma, ewdev), (before, after) = alarms["imc-pid"], errors.values()
    ewma_text, slow_text, ewdev_text = (f"{each:.0f}" if each < math.inf else "never" for each in alarms["imc-pid"])
    spread = f"{before.std():.1f} to {after.std():.1f}"
    means = f"{before.mean():.2f} to {after.mean():.2f}"
    return [
        Check("Fig. 1, EWMA alarm at α = 0.005 (s after the new fuel)", 63.0, ewma_text, "likeness", ewma < 10 * 63),
        Check("Fig. 1, a smaller α alarms later (s)", "454 at α = 0.001", slow_text, "likeness", slow_ewma > ewma),
        Check(
            "Fig. 2, EWDEV alarms first (s)",
            "22, before the EWMA's 63",
            f"{ewdev_text}, against {ewma_text}",
            "likeness",
            ewdev < ewma,
        ),
        Check(
            "Table 2, retuning narrows the error's deviation (K)",
            "13.3 to 5.1",
            spread,
            "likeness",
            after.std() < 0.9 * before.std(),
        ),
        Check(
            "Table 2, retuning removes a mean error (K)",
            "12 to 1.2",
            means,
            "likeness",
            abs(before.mean()) > 1 > abs(after.mean()),
        ),
        Check("Table 2, O₂ (%)", "12.40 to 12.50", None, "not modelled", None),
        Check("Table 2, NOx (mg/m³)", "1261 to 955", None, "not modelled", None),
    ], figure


def reproduce() -> Reproduction:
    (optimum, against_lambda), (checks, fuel_change) = _optimisation(), _fuel_change()
    return Reproduction("Porzuczek", [optimum, *checks], [against_lambda, fuel_change])
