"""Miccio and Cosenza: Table 3, Fig. 5-8 and 10-13, and whether their fuzzy PI beats a PI."""

import tempfile
import warnings

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from baselines.controller import Controller
from baselines.loop.fuzzy import surface
from fbc_cli.pages import charts
from fbc_envs.evaluation import evaluate
from fbc_envs.plants.solar_bed import BedParameters, SolarBed, heat_flows
from fbc_envs.registry import make_task
from fbc_envs.simulation import ModelRangeWarning, simulate
from leaderboards.papers.check import Check, Kind, Reproduction
from leaderboards.statistics import compare
from tuning.studies.objective import Objective
from tuning.studies.study import TRIALS, tune

LOW_FUEL, HIGH_FUEL = 0.00028, 0.000417
TUNING_EPISODES = 20
TABLE_3 = {
    "air_in": 914.20,
    "fuel_in": 156.38,
    "sun": 7312.5,
    "engine": -9000.0,
    "gas_out": -5525.0,
    "wall": -1083.9,
    "combustion": 7225.8,
}
DERIVED_FROM = ("fuel_in", "sun", "wall", "engine", "gas_out")
CLOSED_LOOP = {
    "Fig. 10": ("SolarBedServo", "paper-down", "set point from 1177 to 1160 K"),
    "Fig. 11": ("SolarBedServo", "paper", "set point from 1177 to 1220 K"),
    "Fig. 12": ("SolarBedServo", "paper-random", "random set points"),
    "Fig. 13": ("SolarBedClouds", "paper", "irradiance from 750 to 0 W/m²"),
}


def _steady(fuel: float, irradiance: float = 750.0, load: float = 9000.0) -> float:
    return SolarBed().rest(np.array([fuel, irradiance, load])).item()


def _responses(
    title: str, tests: dict[str, tuple[dict[str, float], dict[str, float]]]
) -> tuple[go.Figure, list[float]]:
    """Step tests by name, as (inputs at rest, step); and the time each takes to cover 95 % of its way."""
    figure, settling = go.Figure(), []
    for name, (inputs, step) in tests.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelRangeWarning)  # The paper's open-loop runs go far past any limit.
            run = simulate("solar-bed", inputs=inputs, step=step, seconds=60_000, period=100)
        temperature = run["bed_temperature"]
        figure.add_scatter(x=run["time"], y=temperature, name=name)
        left = np.abs(temperature - temperature[-1])
        settling.append(float(run["time"][np.argmax(left <= 0.05 * left[0])]))
    return figure.update_layout(title=title, xaxis_title="time (s)", yaxis_title="bed temperature (K)"), settling


def _open_loop() -> tuple[list[Check], list[go.Figure]]:
    low, high = _steady(LOW_FUEL), _steady(HIGH_FUEL)
    flows = heat_flows(BedParameters(), high, HIGH_FUEL, 750.0, 9000.0)._asdict()
    checks = [
        Check(
            f"Table 3, {name.replace('_', ' ')} (W)",
            printed,
            flows[name],
            "calibration" if name in DERIVED_FROM else "match",
            abs(flows[name] - printed) <= 0.06,
        )
        for name, printed in TABLE_3.items()
    ]
    # The higher fuel rate is Table 3's own point, from which three parameters were derived.
    steady: list[tuple[float, float, float, Kind]] = [
        (LOW_FUEL, 1182, low, "match"),
        (HIGH_FUEL, 1362, high, "calibration"),
    ]
    checks += [
        Check(f"Fig. 5, steady temperature at {fuel} kg/s (K)", printed, ours, kind, abs(ours - printed) <= 0.5)
        for fuel, printed, ours, kind in steady
    ]
    by_load, _ = _responses(
        "Fig. 5A and 6: fuel from 0.00028 to 0.000417 kg/s, at three engine loads",
        {f"{load} W": ({"engine_load": load}, {"fuel": HIGH_FUEL}) for load in (8000, 9000, 10000)},
    )
    by_sun, settling = _responses(
        "Fig. 7A: irradiance steps from 750 W/m², at 0.0006 kg/s and 8000 W",
        {f"{sun} W/m²": ({"fuel": 0.0006, "engine_load": 8000}, {"irradiance": sun}) for sun in (0, 300, 1000)},
    )
    ours = f"{min(settling):.0f} to {max(settling):.0f} to cover 95 %"
    alike = all(1e4 <= seconds <= 4e4 for seconds in settling)
    checks.append(Check("Fig. 7, settling time (s)", "of the order of 20000", ours, "likeness", alike))
    diagram, fuels = go.Figure(), np.linspace(0.00058, 0.002, 40)
    for sun in (0, 300, 750, 1000):
        diagram.add_scatter(x=fuels, y=[_steady(fuel, sun, 8000) for fuel in fuels], name=f"{sun} W/m²")
    title = "Fig. 5B and 7B: steady temperature against fuel, at 8000 W"
    diagram.update_layout(title=title, xaxis_title="fuel (kg/s)", yaxis_title="bed temperature (K)")
    return checks, [by_load, by_sun, diagram.update_xaxes(exponentformat="none")]


def _surfaces() -> tuple[Check, go.Figure]:
    grid = np.linspace(-100, 100, 41)
    figure = make_subplots(1, 2, subplot_titles=["A: linear", "B: nonlinear"])
    heights = [np.array([[surface(e, i, linear) for e in grid] for i in grid]) for linear in (True, False)]
    for column, z in enumerate(heights, 1):
        levels = {"start": -175, "end": 175, "size": 25, "showlabels": True}
        figure.add_contour(
            x=grid, y=grid, z=z, contours=levels, colorscale="RdBu_r", showscale=False, row=1, col=column
        )
    figure.update_xaxes(title="scaled error").update_yaxes(title="scaled integral").update_layout(
        title="Fig. 8: rule surfaces"
    )
    flat, bent = (np.abs(z - np.add.outer(grid, grid)).max() for z in heights)
    ours = f"{flat:.0f} and {bent:.0f} off the plane at most"
    return Check("Fig. 8, rule surfaces", "one a plane, one not", ours, "likeness", flat < 1e-9 < bent), figure


def _least_iae(controller: str, task: str) -> Controller:
    """The paper's tuning method, with the same budget for both controllers."""
    objective = Objective(make_task(task, cost="iae"), controller, episodes=TUNING_EPISODES)
    with tempfile.TemporaryDirectory() as folder:
        return tune(objective, trials=TRIALS, polish=TRIALS * 3 // 5, out=folder).controller


def _closed_loop() -> tuple[list[Check], list[go.Figure]]:
    names = ("pi", "fuzzy-pi")
    tuned = {task: {name: _least_iae(name, task) for name in names} for task in ("SolarBedServo", "SolarBedClouds")}
    checks, figures = [], []
    for item, (name, scenario, what) in CLOSED_LOOP.items():
        task = make_task(name, scenario=scenario, cost="iae")
        runs = {each: evaluate(policy, task, episodes=1, record=1) for each, policy in tuned[name].items()}
        ratio = runs["fuzzy-pi"].cost.item() / runs["pi"].cost.item()
        checks.append(
            Check(f"{item}, {what}", "fuzzy PI does better", f"{ratio:.3f} of the PI's IAE", "claim", ratio < 1)
        )
        episodes = {
            each: {key: values.ravel() for key, values in run.trajectories.items()} for each, run in runs.items()
        }
        figures.append(charts.trajectories(task, episodes, f"{item}: {what}", panels=2))
    for name, policies in tuned.items():
        pi, fuzzy = (evaluate(policies[each], name, "validation", 100, cost="iae").cost for each in names)
        paired = compare(fuzzy, pi)
        ours = f"{paired.ratio:.3f} of the PI's IAE ({paired.low:.3f} to {paired.high:.3f})"
        item = f"Section 6, equal tuning for least IAE, 100 episodes of {name}"
        checks.append(Check(item, "fuzzy PI is much better", ours, "claim", paired.high < 0.95))
    return checks, figures


def reproduce() -> Reproduction:
    (open_checks, open_figures), (plane, surfaces), (closed_checks, closed_figures) = (
        _open_loop(),
        _surfaces(),
        _closed_loop(),
    )
    return Reproduction(
        "Miccio and Cosenza", [*open_checks, plane, *closed_checks], [*open_figures, surfaces, *closed_figures]
    )
