"""Bring a stored study up to a total of trials, whatever stopped it before and whoever else works on it.

A command creates the trials and hands out their numbers; a worker samples, runs and records each. A command holds the
lock of one numbered seat and writes that number on its trials. A running trial whose seat is free has lost its command,
and is queued again with the parameters it had.
"""

import contextlib
import copy
import dataclasses
import functools
import itertools
import json
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import optuna
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from baselines.controller import Range
from fbc_envs.errors import InputError
from fbc_envs.files import check_stamp, stamped
from tuning.studies.samplers import SamplerChoice, is_built_in, made_sampler, quiet
from tuning.studies.storage import Storage
from tuning.workers import run_jobs

VERSION = 1
FINISHED = (TrialState.COMPLETE, TrialState.PRUNED)
_IDENTITY, _SEAT = "fbc", "seat"
_PEER_POLL_SECONDS = 0.1


class StudyDiffersError(InputError):
    """The stored study is of another problem, whose identity is `stored`."""

    stored: dict[str, Any]


class StudyObjective(Protocol):
    """An objective that knows its search space and what its values depend on."""

    space: dict[str, Range]
    first_trial: dict[str, float]
    directions: list[str]

    def identity(self) -> dict[str, Any]: ...

    def __call__(self, trial: optuna.Trial) -> float | Sequence[float]: ...


@dataclass(frozen=True)
class Plan:
    """All that a worker needs."""

    problem: StudyObjective
    storage: Storage
    name: str
    sampler: SamplerChoice
    seed: int
    pruner: optuna.pruners.BasePruner | None = None


class _Runner:
    """One process's view of the study."""

    def __init__(self, plan: Plan, store: BaseStorage) -> None:
        self.plan, self.store = plan, store
        sampler = made_sampler(plan.sampler, plan.seed, plan.problem.space, costs=True)
        self.study = optuna.load_study(study_name=plan.name, storage=store, sampler=sampler, pruner=plan.pruner)
        self._study_id = store.get_study_id_from_name(plan.name)

    def id_of(self, number: int) -> int:
        return self.store.get_trial_id_from_study_id_trial_number(self._study_id, number)

    def __call__(self, number: int) -> None:
        # Dask runs an item again if its worker dies, perhaps just after recording it.
        with self.plan.storage.explained(), contextlib.suppress(UpdateFinishedTrialError):
            # Read through the study: over a database, its cache refuses parameters for a trial that it has not seen.
            if self.study.get_trials(deepcopy=False)[number].state.is_finished():
                return
            trial_id = self.id_of(number)
            # `ask` would refresh the list of trials that a study keeps for its sampler; a copy starts without one.
            trial = optuna.Trial(copy.copy(self.study), trial_id)
            try:
                values = self.plan.problem(trial)
            except optuna.TrialPruned:
                self.study.tell(trial, state=TrialState.PRUNED, skip_if_finished=True)
            else:
                values = list(values) if isinstance(values, Sequence) else [values]
                if is_built_in(self.plan.sampler):  # These need no `after_trial`, and `tell` is slow.
                    self.store.set_trial_state_values(trial_id, TrialState.COMPLETE, values)
                else:
                    self.study.tell(trial, values, skip_if_finished=True)


@functools.lru_cache(maxsize=1)
def _runner_of(packed: bytes) -> _Runner:
    _, plan = pickle.loads(packed)
    runner = _Runner(plan, plan.storage.open(create=False))
    runner.study.sampler.reseed_rng()  # Copies of a user's sampler would all draw the same points.
    return runner


class _Remote:
    """A `_Runner` that each worker process opens once. Being an object, it shows no URL in a log of its arguments."""

    def __init__(self, plan: Plan) -> None:
        try:
            self._packed = pickle.dumps((uuid.uuid4(), plan))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"workers cannot import the controller or the sampler; name it as FILE.py:CLASS ({error})"
            ) from None

    def __call__(self, number: int) -> None:
        _runner_of(self._packed)(number)


class Session:
    """One command's work on a study. `open_session` makes it."""

    def __init__(self, runner: _Runner, seat: int, on_progress: Callable[[int], None]) -> None:
        self._runner, self._seat, self._on_progress = runner, seat, on_progress
        self._plan, self.study = runner.plan, runner.study

    def trials(self, *states: TrialState) -> list[FrozenTrial]:
        """The trials in these states, in the order of their numbers."""
        return self.study.get_trials(deepcopy=False, states=states)

    def measured(self) -> list[FrozenTrial]:
        """The completed trials that a command ran. Those from Optuna's `add_trial` have values that nobody checked."""
        return [trial for trial in self.trials(TrialState.COMPLETE) if _SEAT in trial.user_attrs]

    def remarks(self) -> list[str]:
        """A warning, if some completed trials are not among the `measured`."""
        added = len(self.trials(TrialState.COMPLETE)) - len(self.measured())
        remark = f"trials from `add_trial` ({added}) guide the sampler, but cannot win; `enqueue_trial` has one run"
        return [remark] if added else []

    def _turn(self) -> contextlib.AbstractContextManager[None]:
        return self._plan.storage.lock(f"turn {self._plan.name}")

    def requeue(self) -> None:
        """Queue again the running trials that no other live command owns. This command must have none in flight."""
        with self._turn():
            for trial in self.trials(TrialState.RUNNING):
                seat = trial.user_attrs.get(_SEAT, self._seat)
                with self._plan.storage.try_lock(f"seat {seat} {self._plan.name}") as free:
                    if free or seat == self._seat:
                        with contextlib.suppress(UpdateFinishedTrialError):
                            trial_id = self._runner.id_of(trial.number)
                            self._runner.store.set_trial_state_values(trial_id, TrialState.WAITING)

    def _start(self, total: int) -> int | None:
        """The number of a new trial of this command's, unless the study has enough. It needs the turn."""
        if len(self.trials(*FINISHED, TrialState.RUNNING)) >= total:
            return None
        trial = self.study.ask()
        trial.set_user_attr(_SEAT, self._seat)
        return trial.number

    def _numbers(self, total: int) -> Iterator[int]:
        while True:
            with self._turn():
                number = self._start(total)
            if number is None:
                return
            yield number

    def fill(self, total: int, jobs: int = 1, scheduler: str | None = None) -> None:
        """Run trials until `total` have finished."""
        run = self._runner if jobs == 1 and scheduler is None else _Remote(self._plan)
        while (done := len(self.trials(*FINISHED))) < total:
            self.requeue()
            if done + len(self.trials(TrialState.RUNNING)) >= total:
                time.sleep(_PEER_POLL_SECONDS)
                continue
            with contextlib.closing(run_jobs(run, self._numbers(total), jobs=jobs, scheduler=scheduler)) as finished:
                for count, _ in enumerate(finished, done + 1):
                    self._on_progress(count)

    def trial_at(self, params: Mapping[str, float], total: int) -> FrozenTrial | None:
        """The completed trial with these parameters; it is run here if need be, unless the study has `total`."""
        while True:
            for trial in self.measured():
                if trial.params == params:
                    return trial
            if len(self.trials(*FINISHED)) >= total:
                return None
            self.requeue()
            with self._turn():
                running = self.trials(TrialState.RUNNING)
                if not running and not self.trials(TrialState.WAITING):
                    self.study.enqueue_trial(dict(params))
                number = None if running else self._start(total)
            if number is None:
                time.sleep(_PEER_POLL_SECONDS)
            else:
                self._runner(number)
                self._on_progress(len(self.trials(*FINISHED)))


@contextlib.contextmanager
def open_session(plan: Plan, on_progress: Callable[[int], None]) -> Iterator[Session]:
    """Create the study or check that it is the same, and take a seat at it."""
    made_sampler(plan.sampler, plan.seed, plan.problem.space)  # A mistake in these must create nothing.
    storage = plan.storage
    with contextlib.ExitStack() as stack:
        stack.callback(storage.close)
        stack.enter_context(storage.explained())
        store = storage.open(create=True)
        with storage.lock(f"turn {plan.name}"):
            _create_or_check(plan, store)
            for seat in itertools.count():
                with contextlib.ExitStack() as attempt:
                    if attempt.enter_context(storage.try_lock(f"seat {seat} {plan.name}")):
                        stack.push(attempt.pop_all())
                        break
        try:
            session = Session(_Runner(plan, store), seat, on_progress)
            if session.trials(*FINISHED):
                session.study.sampler.reseed_rng()  # A user's seeded sampler would draw its first points again.
            yield session
        except BaseException:
            # Ctrl-C may have struck inside the storage, so a new connection tidies up. Failing that, a resume does.
            with contextlib.suppress(Exception), contextlib.closing(copy.copy(storage)) as again:
                fresh = dataclasses.replace(plan, storage=again)
                Session(_Runner(fresh, again.open(create=False)), seat, on_progress).requeue()
            raise


def _create_or_check(plan: Plan, store: BaseStorage) -> None:
    problem, where = plan.problem, f"study {plan.name!r} in {plan.storage}"
    identity = json.loads(json.dumps(problem.identity()))
    if plan.name not in optuna.get_all_study_names(store):
        with quiet():
            store.create_new_study([StudyDirection.MINIMIZE] * len(problem.directions), plan.name)
    study = optuna.load_study(study_name=plan.name, storage=store)
    empty, stored = not study.get_trials(deepcopy=False), study.user_attrs.get(_IDENTITY)
    if stored is None:
        if not empty or study.directions != [StudyDirection.MINIMIZE] * len(problem.directions):
            raise InputError(f"{where} was not made by fbc; choose another name with --study")
        study.set_user_attr(_IDENTITY, stored := stamped("study", VERSION, identity))
    check_stamp(stored, "study", VERSION, where)
    for key in {**identity, **stored}:
        if key not in ("format", "version") and stored.get(key) != (value := identity.get(key)):
            change = "" if isinstance(value, dict) and len(str(value)) > 80 else f" ({stored.get(key)}, now {value})"
            refusal = StudyDiffersError(f"{where} differs in its {key}{change}; start another with --study NAME")
            refusal.stored = stored
            raise refusal
    if empty:
        study.enqueue_trial(problem.first_trial)
