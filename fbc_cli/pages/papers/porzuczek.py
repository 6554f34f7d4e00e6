"""Porzuczek: Fig. 1, 2, 4 and 5."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from baselines.loop.alarms import EWDEV_LIMIT, EWMA_LIMIT
from baselines.loop.imc import OVERSHOOT_LIMIT
from fbc_envs.tasks.boiler.fuel_change import PAPER_CHANGE_TIME
from leaderboards.papers.porzuczek import SETTLED, Data, FuelChange, Optimisation
from leaderboards.report.page import PALETTE
from leaderboards.report.styles import GUIDE


def _optimisation(found: Optimisation) -> go.Figure:
    figure = make_subplots(2, 1, shared_xaxes=True)
    figure.add_scatter(x=found.lambdas, y=found.ise, row=1, col=1)
    figure.add_scatter(x=found.lambdas, y=100 * found.overshoot, row=2, col=1)
    figure.add_hline(100 * OVERSHOOT_LIMIT, line=GUIDE, row=2, col=1).add_vline(found.best, line=GUIDE)
    figure.update_yaxes(title="ISE (K² s)", row=1).update_yaxes(title="overshoot (%)", row=2)
    figure.update_xaxes(title="λ (s)", row=2)
    title = f"Fig. 4: a unit step against λ; the optimum is {found.best:.1f} s"
    return figure.update_layout(title=title, showlegend=False)


def _indicators(runs: dict[str, FuelChange]) -> go.Figure:
    figure = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.04)
    for (name, run), colour in zip(runs.items(), PALETTE, strict=False):
        for row, values in enumerate((run.error, run.ewma, run.ewdev), 1):
            style = {"line": {"color": colour, "width": 1.3}, "legendgroup": name, "showlegend": row == 1}
            figure.add_scatter(x=run.time, y=values, name=name, row=row, col=1, **style)
    guides = {"error (K)": [0.0], "EWMA (K)": [-EWMA_LIMIT, EWMA_LIMIT], "EWDEV (K)": [EWDEV_LIMIT]}
    for row, (title, limits) in enumerate(guides.items(), 1):
        figure.update_yaxes(title=title, row=row)
        for limit in limits:
            figure.add_hline(limit, line=GUIDE, row=row, col=1)
    figure.update_xaxes(title="time (s)", row=3)
    return figure.update_layout(title=f"Fig. 1-2: a new fuel at {PAPER_CHANGE_TIME:g} s", height=600)


def _distributions(runs: dict[str, FuelChange]) -> go.Figure:
    figure, style = go.Figure(), {"histnorm": "probability density", "opacity": 0.6, "xbins": {"size": 1}}
    for (name, run), colour in zip(runs.items(), PALETTE, strict=False):
        figure.add_histogram(x=run.settled, name=name, marker_color=colour, **style)
    title = f"Fig. 5: the error from {SETTLED:g} s on, without and with retuning"
    return figure.update_layout(title=title, barmode="overlay", xaxis_title="error (K)", yaxis_title="density")


def figures(data: Data) -> list[go.Figure]:
    return [_indicators(data.fuel_change), _optimisation(data.optimisation), _distributions(data.fuel_change)]
