"""Tune a controller: run its study, then hold the winner to `validation` episodes."""

import contextlib
import hashlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial

from baselines.controller import Controller
from baselines.registry import shipped_controller
from baselines.settings_file import SettingsFile, conditions, task_arguments
from fbc_envs.errors import InputError, whole_number
from fbc_envs.files import PathLike
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import short_name
from fbc_envs.task import Task
from tuning.passwords import holds_password
from tuning.studies import samplers
from tuning.studies.objective import Measures, Objective, first_point
from tuning.studies.session import FINISHED, Plan, Session, StudyDiffersError, open_session
from tuning.studies.storage import Storage, storage_at

TRIALS, TRIALS_PER_SETTING = 100, 15
MAX_TRIALS = 100_000
MAX_NAME = 200
VALIDATION_EPISODES = 100
ROBUST_SENSITIVITY = 2.0
"""The usual ceiling of a peak sensitivity. It ensures a gain margin of 2 and a phase margin of 29°."""
EDGE = 0.01
"""A setting within this share of its range from an end is on the edge."""


@dataclass(frozen=True)
class Tuned:
    """A study's winner: the best trial within the limits, or the nearest to them if there is none."""

    study: optuna.Study
    """For Optuna's own plots and tables."""
    storage: str
    """Where the study is kept, without its password."""
    trials: int
    """How many have finished."""
    params: dict[str, float]
    """The winner's tuned settings."""
    train: Measures
    """On the episodes of the trials."""
    validation: Measures
    """On 100 episodes that the study never met."""
    score: float
    """The validation cost over the reference's."""
    feasible: bool
    """Whether the winner keeps the limits."""
    front: list[dict[str, Any]]
    """Of a Pareto study: the trials that none beats in both cost and travel, by rising cost."""
    warnings: list[str]
    """Reasons to doubt the winner, as sentences."""
    controller: Controller
    """The winner, ready to run."""
    settings_file: SettingsFile
    """Its `write(path)` stores the winner for `baselines.make` and `fbc bench`."""
    peak_sensitivity: float | None = None
    """Of a linear controller, on the nominal plant."""


def file_stem(name: str) -> str:
    """A study's name as part of a file's; different names stay different."""
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", name).lstrip(".")[:100]
    return plain if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def condition_labels(task: Task) -> list[str]:
    """A task's faults, randomised parameters, length and measured record as parts of a name: `stiction0.02`."""
    given, labels = conditions(task), []
    for group in [name for name, each in given.items() if isinstance(each, dict)]:
        for name, size in given.pop(group).items():
            labels.append(name + "to".join(f"{end:.12g}" for end in (size if isinstance(size, list) else [size])))
    return labels + [f"{name}{each}" for name, each in given.items()]


def default_name(task: Task, controller: str, *variants: object) -> str:
    """A name that tells apart the studies that a user would want side by side."""
    plant = task.arguments["plant"]
    options = [value for key, value in task.options.items() if value != task.default_options[key]]
    on = plant and (Path(plant).stem if isinstance(plant, str | Path) else "plant")
    parts = [short_name(task.id), controller.rpartition(":")[2], on, task.scenario, *options]
    name = "-".join(str(part) for part in (*parts, *condition_labels(task), *variants) if part)
    return "".join(letter if letter.isprintable() else "_" for letter in name)[:MAX_NAME]


def located(name: str, storage: PathLike | None, out: PathLike) -> Storage:
    """Where a study of this name is kept."""
    if not 0 < len(name) <= MAX_NAME or not name.isprintable():
        raise InputError(f"a study's name is 1 to {MAX_NAME} printable characters")
    if holds_password(name):
        raise InputError("a study's name must hold no password; a database URL is the storage")
    return storage_at(Path(out, "studies", f"{file_stem(name)}.journal") if storage is None else storage)


def tune(
    objective: Objective,
    *,
    trials: int | None = None,
    sampler: samplers.SamplerChoice = "tpe",
    polish: int = 0,
    candidates: Sequence[Mapping[str, float]] = (),
    seed: int = 0,
    study: str | None = None,
    storage: PathLike | None = None,
    out: PathLike = "fbc-results",
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Tuned:
    """Bring a study to `trials` finished trials in all, so that the same call resumes it.

    Args:
        objective: What to minimise.
        trials: By default 100, or 15 for each setting if that is more.
        sampler: `tpe`, `cmaes`, `gp`, `qmc` or `random`; an Optuna sampler, or a class or function that makes one; or
            `FILE.py:NAME` for one of those. A user's sampler gets `reseed_rng()` on a worker and in a resumed study.
        polish: Give up to this many of the last trials to a local optimiser.
        candidates: Settings to try after the first trial.
        seed: Seeds a built-in sampler, or a class or function that takes `seed`.
        study: Its name. By default that of the task, the controller and the limits.
        storage: A journal file or a database URL. By default a journal under `out`.
        out: The folder of results.
        jobs: The number of local processes.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        on_progress: Called with the number of finished trials and their total.

    Raises:
        InputError: If a stored study of this name has another objective, or if every trial fails.
    """
    trials = max(TRIALS, TRIALS_PER_SETTING * len(objective.space)) if trials is None else trials
    trials = whole_number("trials", trials, 1, MAX_TRIALS)
    polish, pareto = whole_number("polish", polish, 0, trials - 1), len(objective.directions) == 2
    if polish and (pareto or objective.limits):
        raise InputError("--polish needs a single objective with no limits")
    if pareto and sampler == "cmaes":
        raise InputError("CMA-ES has a single objective; use another sampler for a Pareto study")
    if study is None:
        limits = (f"{name}{limit:g}" for name, limit in objective.limits.items())
        robust = objective.statistic != "mean" and objective.statistic
        study = default_name(objective.task, objective.name, robust, pareto and "pareto", *limits)
    points = [first_point(objective.space, {**objective.first_trial, **each}) for each in candidates]
    plan = Plan(objective.with_episodes(None), located(study, storage, out), study, sampler, seed)
    with contextlib.ExitStack() as stack:
        try:
            session = stack.enter_context(open_session(plan, lambda done: on_progress(done, trials)))
        except StudyDiffersError as refusal:
            stored = refusal.stored.get("episodes")
            objective = objective.with_episodes(stored if isinstance(stored, int) else None)
            plan = replace(plan, problem=objective)
            session = stack.enter_context(open_session(plan, lambda done: on_progress(done, trials)))
        for point in points:
            session.trial_at(point, trials - polish)
        session.fill(trials - polish, jobs, scheduler)
        if polish and len(session.trials(*FINISHED)) < trials:
            _polish(session, objective, trials, polish)
        session.fill(trials, jobs, scheduler)
        method = {"sampler": samplers.sampler_name(sampler), "polish": polish, "seed": seed}
        return _winner(session, objective, str(plan.storage), method)


def _polish(session: Session, objective: Objective, trials: int, polish: int) -> None:
    """On a resumed study the optimiser asks for the same points again, and finds them done."""

    def run(params: dict[str, float]) -> FrozenTrial:
        trial = session.trial_at(params, trials)
        if trial is None:
            raise _Spent
        return trial

    sampled = {trial.number for trial in session.trials(*FINISHED)[: trials - polish]}
    best = min((trial for trial in session.measured() if trial.number in sampled), key=samplers.merit)
    with contextlib.suppress(_Spent):
        samplers.polish(objective.space, best, polish, run)


class _Spent(Exception):
    """The study has all its trials."""


def _measures(trial: FrozenTrial) -> Measures:
    return Measures(**trial.user_attrs["measures"])


def _winner(session: Session, objective: Objective, storage: str, method: dict[str, Any]) -> Tuned:
    task, done = objective.task, session.measured()
    sound = [trial for trial in done if _measures(trial).error is None]
    if not sound:
        raise InputError(f"every trial of {objective.name} failed, the first with {_measures(done[0]).error}")
    best = min(sound, key=samplers.merit)
    train, feasible = _measures(best), samplers.merit(best)[0] == 0
    validation = objective.measure(best.params, "validation", VALIDATION_EPISODES)
    reference = evaluate(shipped_controller(task.reference, task), task, "validation", VALIDATION_EPISODES)
    edges = [name for name, span in objective.space.items() if _on_edge(samplers.place(span, best.params[name]))]

    warnings = [f"{name} = {best.params[name]:.4g} is on an edge of its search range" for name in edges]
    warnings += session.remarks()
    if not feasible:
        warnings.append("no trial keeps the limits; this one comes nearest")
    if len(sound) < len(done):
        first = next(_measures(trial).error for trial in done if _measures(trial).error)
        warnings.append(f"{len(done) - len(sound)} of {len(done)} trials diverged, the first with {first}")
    if validation.error:
        warnings.append(f"the winner diverges on validation episodes: {validation.error}")
    elif train.value < _measures(done[0]).value and not objective.limits:
        first_value = objective.measure(done[0].params, "validation", VALIDATION_EPISODES).value
        if first_value < validation.value:
            warnings.append(
                f"the winner overfits: on validation episodes it has {validation.value:.6g}, and the first trial "
                f"{first_value:.6g}; give more --episodes"
            )
    if not math.isclose(again := objective.measure(best.params).value, train.value, rel_tol=1e-6):
        warnings.append(f"the winner's {train.value:.6g} is now {again:.6g}: the controller is random, or has changed")

    controller, identity = objective.controller(best.params), objective.identity()
    peak = objective.peak_sensitivity(best.params)
    if peak is not None and peak > ROBUST_SENSITIVITY and "sensitivity" not in objective.limits:
        fragile = f"{peak:.3g}, so a small error in the model may make it oscillate"
        unstable = "infinite: it is unstable on the nominal plant, and only the actuator's limits hold it"
        warnings.append(
            f"the winner's peak sensitivity is {fragile if peak < math.inf else unstable}; "
            f"--max-sensitivity {ROBUST_SENSITIVITY:g} keeps the usual margin"
        )
    record = {
        **method,
        **{key: identity[key] for key in ("episodes", "objective", "limits")},
        "trials": len(done),
        "fingerprint": identity["task fingerprint"],
        "cost": task.cost_name,
        "first_cost": _measures(done[0]).cost,
        "train_cost": train.cost,
        "validation_cost": validation.cost,
        "space": {name: [span.low, span.high] for name, span in objective.space.items()},
        "edges": edges,
    }
    steps = len(done) * objective.episodes * task.steps
    return Tuned(
        study=session.study,
        storage=storage,
        trials=len(session.trials(*FINISHED)),
        params=dict(best.params),
        train=train,
        validation=validation,
        score=validation.cost / float(reference.cost.mean()),
        feasible=feasible,
        front=_front(done) if len(objective.directions) == 2 else [],
        warnings=warnings,
        controller=controller,
        settings_file=SettingsFile(task.id, objective.name, controller.settings, steps, record, task_arguments(task)),
        peak_sensitivity=peak,
    )


def _front(done: list[FrozenTrial]) -> list[dict[str, Any]]:
    front: list[FrozenTrial] = []
    for trial in sorted((each for each in done if samplers.merit(each)[0] == 0), key=lambda each: each.values):
        if not front or trial.values[1] < front[-1].values[1] or trial.values == front[-1].values:
            front.append(trial)
    return [
        {"trial": trial.number, "cost": trial.values[0], "travel": trial.values[1], "params": trial.params}
        for trial in front
    ]


def _on_edge(place: float) -> bool:
    return min(place, 1 - place) < EDGE
