"""What makes a problem: its search space, episodes, limits and reference costs. The suite's are frozen as data."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.controller import Controller, Range
from baselines.registry import shipped_controller
from fbc_envs.errors import InputError, nearest
from fbc_envs.files import read_json
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.task import Task
from fbc_envs.user_code import guarded, is_code
from tuning.studies.objective import Objective
from tuning.studies.study import ROBUST_SENSITIVITY, default_name

VERSION = 1
"""Of the formats of the two files."""
DEFINITIONS, BEST_KNOWN = (Path(__file__).with_name(f"{name}-v1.json") for name in ("problems", "best-known"))
EPISODES = 8
TRUE_FACTOR, LONG_FACTOR = 8, 128
"""A noisy problem's true value, and the reference's mean cost, take this many times the episodes of a call."""
SENSITIVITY_MARGIN, TRAVEL_MARGIN = 1.1, 1.5
"""A limit is at least this many times the start's measure."""
ProblemName = str | tuple[str | Task, str | type[Controller]]
"""`TASK/CONTROLLER`, or the two as a pair."""


@dataclass(frozen=True)
class Definition:
    """All that a problem's values depend on, besides its task and its controller's law."""

    name: str
    task: str
    controller: str
    episodes: int
    space: dict[str, Range]
    settings: dict[str, float]
    """Every setting at the start, tuned or not."""
    reference_costs: dict[str, float]
    """The reference's mean cost on the `fixed` episodes, on those of a noisy `true` value, and in the `long` run."""
    start_cost: float
    start_travel: float
    """These two are means over the fixed episodes."""
    limits: dict[str, float]

    @property
    def start(self) -> dict[str, float]:
        """The tuned settings at the start."""
        return {name: self.settings[name] for name in self.space}


def problems() -> list[str]:
    """The names of the suite's problems, such as `"BoilerServo/pid"`. Each is a task and a controller."""
    return list(frozen())


@functools.cache
def frozen() -> dict[str, Definition]:
    """The suite's definitions by name."""
    return {
        name: Definition(name, **{**fields, "space": {key: Range(**span) for key, span in fields["space"].items()}})
        for name, fields in _entries(DEFINITIONS, "problems").items()
    }


@functools.cache
def best_known() -> dict[str, dict[str, dict[str, Any]]]:
    """For each problem of the suite and each `form_name`: the least true `value` found, and its `settings`."""
    return _entries(BEST_KNOWN, "best-known")


def _entries(path: Path, kind: str) -> dict[str, Any]:
    return {key: each for key, each in read_json(path, kind, VERSION).items() if key not in ("format", "version")}


def problem_facts() -> list[dict[str, Any]]:
    """What a list of the suite shows of each problem. `start` and `best_known` are values of the fixed form."""
    return [
        {
            "name": name,
            "dim": len(each.space),
            "episodes": each.episodes,
            "start": math.log(each.start_cost / each.reference_costs["fixed"]),
            "best_known": best_known()[name]["fixed"]["value"],
            "limits": each.limits,
        }
        for name, each in frozen().items()
    ]


def form_name(noisy: bool, constrained: bool) -> str:
    """`fixed`, `noisy`, `fixed constrained` or `noisy constrained`."""
    return ("noisy" if noisy else "fixed") + " constrained" * constrained


def objective_of(name: ProblemName) -> Objective:
    """What builds the controller of a problem, in the suite or not."""
    if isinstance(name, tuple) and len(name) == 2:
        return Objective(*name)
    if not isinstance(name, str) or "/" not in name:
        raise nearest("problem (a name is TASK/CONTROLLER)", name, problems())
    # A task's id and the path of a user's file may have slashes of their own.
    for place in (place for place, letter in enumerate(name) if letter == "/"):
        task, controller = name[:place], name[place + 1 :]
        if is_code(controller) and Path(controller.rpartition(":")[0]).is_file():
            return Objective(task, controller)
    task, _, controller = name.rpartition("/")
    return Objective(task, controller)


def definition_of(objective: Objective, noisy: bool) -> Definition:
    """The suite's definition if it has this task and controller, and otherwise one that is measured now."""
    for definition in frozen().values() if objective.task.standard else ():
        if (definition.task, definition.controller) == (objective.task.id, objective.name):
            return definition
    return measured(objective, EPISODES, noisy)


def measured(objective: Objective, episodes: int, noisy: bool = True) -> Definition:
    """Define a problem that starts from the controller's defaults, with limits that those keep."""
    task = objective.task
    counts = {"fixed": episodes, "true": TRUE_FACTOR * episodes, **({"long": LONG_FACTOR * episodes} if noisy else {})}
    with guarded(f"{objective.name} fails with its default settings"):
        start = evaluate(objective.controller({}), task, episodes=counts["true"])
    costs = evaluate(shipped_controller(task.reference, task), task, episodes=max(counts.values())).cost
    if not costs[:episodes].mean() > 0:
        raise InputError(f"a problem's value is a logarithm of costs, but the reference of {task.id} costs nothing")
    limits = {"travel": _rounded_up(TRAVEL_MARGIN * max(start.travel.mean(), start.travel[:episodes].mean()))}
    if (peak := objective.peak_sensitivity({})) is not None:
        needed = _rounded_up(SENSITIVITY_MARGIN * peak) if ROBUST_SENSITIVITY < peak < math.inf else 0.0
        limits["sensitivity"] = max(ROBUST_SENSITIVITY, needed)
    label = default_name(task, "")
    return Definition(
        name=f"{label.removesuffix('-v0') if task.standard else label}/{Path(objective.name).name}",
        task=task.id,
        controller=objective.name,
        episodes=episodes,
        space=objective.space,
        settings={**objective.defaults, **objective.first_trial},
        reference_costs={key: float(costs[:count].mean()) for key, count in counts.items()},
        start_cost=float(start.cost[:episodes].mean()),
        start_travel=float(start.travel[:episodes].mean()),
        limits=limits,
    )


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1.0
    return float(f"{math.ceil(value / unit) * unit:.2g}")
