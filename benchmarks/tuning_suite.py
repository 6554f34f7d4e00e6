"""Make the data of the suite of tuning problems, and check its best known values.

python benchmarks/tuning_suite.py define                 # only adds problems: a released one never changes
python benchmarks/tuning_suite.py search [PROBLEM ...] [--forms fixed noisy] [--effort 1] [--seed 0]
python benchmarks/tuning_suite.py check [PROBLEM ...]    # can a local search from the start beat `best_known`?

A search begins from what earlier ones found, and only ever lowers a value. The seed also sets the step of the finite
differences. The stored values are from `search --forms fixed`, then `search --forms noisy --effort 0`, and then
`search --forms noisy --seed 2` on all but the incinerator and extremum-seeking problems.
"""

import argparse
import contextlib
import dataclasses
import math
import time

import cmaes
import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

import tuning
from baselines.registry import shipped_settings
from fbc_envs.files import write_json
from tuning.studies.samplers import places, point_at, population
from tuning.suite import definition as suite
from tuning.suite.form import Form

CHOSEN = {  # task: the episodes of a call, and the controllers
    "SolarBedServo": (8, ["pi", "fuzzy-pi", "pid-2dof"]),
    "SolarBedClouds": (8, ["pi", "pid", "pi-ff", "pid-2dof"]),
    "SolarBedField": (8, ["pid", "lqg", "pid-2dof"]),
    "BoilerServo": (8, ["imc-pid", "pi", "pid", "fuzzy-pi", "smith"]),
    "BoilerField": (8, ["pi", "lqg", "smith"]),
    "CfbLoadFollow": (4, ["load-curves"]),
    "CfbAirTrim": (4, ["extremum-seeking-sine"]),
    "CfbField": (4, ["extremum-seeking"]),
    "IncineratorLinear": (8, ["pi"]),
    "Incinerator": (4, ["pi"]),
    "IncineratorField": (4, ["pi"]),
}
TOLERANCE = 0.01
"""Of the distance from the start's value to the best known."""


def define():
    definitions = dict(suite.frozen()) if suite.DEFINITIONS.exists() else {}
    for task, (episodes, controllers) in CHOSEN.items():
        for name in (f"{task}/{controller}" for controller in controllers):
            if name not in definitions:
                definitions[name] = suite.measured(suite.objective_of(name), episodes)
    fields = {name: dataclasses.asdict(each) for name, each in definitions.items()}
    stored = {name: {key: each[key] for key in each if key != "name"} for name, each in fields.items()}
    write_json(suite.DEFINITIONS, "problems", suite.VERSION, stored)


class Landscape:
    """A problem's true values and constraints on the unit cube. One evaluation serves the forms with and without."""

    def __init__(self, name, noisy):
        self.form = Form(suite.objective_of(name), noisy, constrained=True)
        self.space, self.known = self.form.definition.space, {}

    def __call__(self, points):
        """The value and the constraints of each point, as rows."""
        keys = [tuple(point_at(self.space, np.clip(x, 0, 1)).values()) for x in points]
        new = list(dict.fromkeys(key for key in keys if key not in self.known))
        experiments = self.form.truth([dict(zip(self.space, key, strict=True)) for key in new])
        for key, experiment in zip(new, experiments, strict=True):
            self.known[key] = experiment.value, *self.form.constraints(experiment).values()
        return np.array([self.known[key] for key in keys])

    def best(self, constrained):
        """The settings and the value of the best point so far."""
        key = min(self.known, key=lambda key: merit(self.known[key], constrained))
        return dict(zip(self.space, key, strict=True)), self.known[key][0]

    def best_place(self, constrained):
        return np.clip(places(self.space, self.best(constrained)[0]), 0, 1)


def merit(row, constrained):
    """Sorts points: those within the limits by value, then the rest. The margin allows for a platform's rounding."""
    return sum(max(excess + 1e-6, 0.0) for excess in row[1:]) if constrained else 0.0, row[0]


def evolve(landscape, starts, generations, seed):
    """CMA-ES from each (place, spread, constrained), all in one batch a generation."""
    bounds, size = np.tile([0.0, 1.0], (len(landscape.space), 1)), population(landscape.space) + 2
    strategies = [
        (cmaes.CMA(place, spread, bounds, seed=100 * seed + number, population_size=size), constrained)
        for number, (place, spread, constrained) in enumerate(starts)
    ]
    for _ in range(generations):
        asked = [[strategy.ask() for _ in range(size)] for strategy, _ in strategies]
        landscape([x for points in asked for x in points])
        for (strategy, constrained), points in zip(strategies, asked, strict=True):
            ranked = sorted(zip(points, landscape(points), strict=True), key=lambda pair: merit(pair[1], constrained))
            strategy.tell([(x, float(rank)) for rank, (x, _) in enumerate(ranked)])


def descend(landscape, start, constrained, iterations, step):
    """SLSQP from `start`. A point and its finite differences are one batch."""
    size = max(landscape([landscape.form.start])[0, 0] - landscape.best(constrained)[1], 0.01)
    budget = len(landscape.known) + (iterations + 2) * (len(landscape.space) + 2)

    def rows(x):
        if len(landscape.known) > budget:
            raise StopIteration
        return landscape([x])[0]

    def slopes(x):
        steps = np.where(x + step > 1, -step, step)
        here, *beside = landscape([x, *(x + np.diag(steps))])
        return (np.array(beside) - here).T / steps

    limits = {"type": "ineq", "fun": lambda x: -1e-4 - rows(x)[1:], "jac": lambda x: -slopes(x)[1:]}
    with contextlib.suppress(StopIteration):
        minimize(
            lambda x: 0.1 * rows(x)[0] / size,
            start,
            jac=lambda x: 0.1 * slopes(x)[0] / size,
            method="SLSQP",
            bounds=[(0, 1)] * len(landscape.space),
            constraints=[limits] if constrained else [],
            options={"maxiter": iterations, "ftol": 1e-6},
        )


def search(name, noisy, effort, seed, found):
    """Improve a problem's entries in `found`. The noisy form costs eight times as much, and gets a local search."""
    landscape = Landscape(name, noisy)
    space, task, controller = landscape.space, landscape.form.objective.task, landscape.form.definition.controller
    shipped = (shipped_settings(row, task) for row in (controller, f"{controller}-tuned"))
    earlier = [each.settings for each in shipped if each] + [each["settings"] for each in found.values()]
    landscape([landscape.form.start, *(places(space, settings) for settings in earlier)])
    if not noisy:
        spread = qmc.Sobol(len(space), rng=seed).random(64)
        afar = spread[landscape(spread)[:, 0].argmin()]
        starts = [(landscape.best_place(each), 0.06, each) for each in (False, True)] + [(afar, 0.15, False)]
        evolve(landscape, starts, round(effort * (6 + 3 * len(space))), seed)
    for constrained in (False, True) if effort else ():
        start = landscape.best_place(constrained)
        if noisy and constrained:  # The fixed form's best is near, though it may just break a limit on these episodes.
            near = np.clip(places(space, found["fixed constrained"]["settings"]), 0, 1)
            start = min(start, near, key=lambda x: landscape([x])[0, 0])
        descend(landscape, start, constrained, round(effort * (8 if noisy else 12)), 0.003 * 2 ** (seed % 3))
    for constrained in (False, True):
        form = suite.form_name(noisy, constrained)
        settings, value = landscape.best(constrained)
        evaluations = found.get(form, {}).get("evaluations", 0) + len(landscape.known)
        found[form] = {"value": value, "settings": settings, "evaluations": evaluations}


def search_all(names, forms, effort, seed):
    stored = suite.best_known() if suite.BEST_KNOWN.exists() else {}
    for name in names:
        found, before = stored.setdefault(name, {}), time.process_time()
        earlier = {form: each["value"] for form, each in found.items()}
        for form in forms:
            search(name, form == "noisy", effort, seed, found)
        write_json(suite.BEST_KNOWN, "best-known", suite.VERSION, stored)
        gains = (f"{form} {earlier.get(form, math.nan):.4f} > {each['value']:.4f}" for form, each in found.items())
        print(f"{name}: {', '.join(gains)} ({time.process_time() - before:.0f} s)", flush=True)


def check(names):
    """COBYQA, which the search does not use, from the start of each fixed problem."""
    passed = []
    for problem in map(tuning.problem, names):
        options = {"maxfev": 20 + 10 * problem.dim, "initial_tr_radius": 0.1, "final_tr_radius": 1e-3}
        found = minimize(problem, problem.start, method="COBYQA", bounds=problem.bounds.T, options=options)
        regret = (found.fun - problem.best_known) / (problem(problem.start) - problem.best_known)
        print(f"{problem.name}: regret {regret:.4f} after {found.nfev} evaluations", flush=True)
        passed += [problem.name] * bool(regret < -TOLERANCE)
    if passed:
        raise SystemExit(f"a local search beats the best known value of {', '.join(passed)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("step", choices=["define", "search", "check"])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--forms", nargs="+", choices=["fixed", "noisy"], default=["fixed", "noisy"])
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.step == "define":
        define()
    elif given.step == "search":
        search_all(given.problems or suite.problems(), given.forms, given.effort, given.seed)
    else:
        check(given.problems or suite.problems())


if __name__ == "__main__":
    main()
