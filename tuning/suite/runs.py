"""Run samplers on one problem. All runs advance a trial at a time, so that their experiments share a batch."""

import copy
import hashlib
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import optuna
from optuna.pruners import BasePruner, NopPruner
from optuna.trial import TrialState

from fbc_envs.user_code import guarded, is_code, load_object
from tuning.studies.samplers import SamplerChoice, distributions, is_built_in, made_sampler, quiet, takes_seed
from tuning.suite.comparison import Run
from tuning.suite.form import Experiment, Form

UNSAFE_FACTOR = 3.0
"""A trial that costs this many times the start is unsafe."""
Method = tuple[SamplerChoice, BasePruner | None]
"""A sampler and its pruner."""


@dataclass(frozen=True)
class Work:
    """Some samplers on one problem: what a worker gets."""

    form: Form
    methods: Mapping[str, Method]
    trials: int
    seeds: int


def seeded_sampler(choice: SamplerChoice, seed: int, form: Form) -> optuna.samplers.BaseSampler:
    """A sampler for one run, which shares no state with any other."""
    found = load_object(choice) if isinstance(choice, str) and is_code(choice) else choice
    sampler = made_sampler(choice, seed, form.definition.space)
    if not (is_built_in(choice) or takes_seed(found)):
        with guarded("a sampler that takes no `seed` is copied for each run, and this one cannot be"):
            sampler = copy.deepcopy(sampler)
            sampler.reseed_rng()
    return sampler


class _Search:
    """One sampler with one seed."""

    def __init__(self, form: Form, name: str, method: Method, seed: int, start_value: float) -> None:
        self.form, self.name, self.seed, self._start_value = form, name, seed, start_value
        # With one seed for all problems, a lucky sequence of points would count once for each of them.
        self._own_seed = (zlib.crc32(form.definition.name.encode()) + seed) % 2**31
        sampler, pruner = seeded_sampler(method[0], self._own_seed, form), copy.deepcopy(method[1]) or NopPruner()
        self._study = optuna.create_study(sampler=sampler, pruner=pruner, study_name=f"run-{self._own_seed}")
        self._study.enqueue_trial(form.definition.start)
        self._prunable, self._least, self._tried = method[1] is not None, math.inf, hashlib.sha256()
        self.spent = self._trials = self._unsafe = 0
        self.incumbents: list[tuple[int, dict[str, float], Experiment]] = []
        """Each trial that was the best so far, after the episodes spent until then."""

    def ask(self) -> tuple[dict[str, float], int]:
        """The next trial's settings, and the seed of its episodes, which is the same for every sampler."""
        with guarded(f"the sampler {self.name} failed on {self.form.definition.name}"):
            self._trial = self._study.ask(distributions(self.form.definition.space))
        self._point = self.form.checked(self._trial.params)
        return self._point, self.form.episode_seed(self._own_seed, self._trial.number)

    def tell(self, played: Experiment) -> None:
        with guarded(f"the sampler {self.name} failed on {self.form.definition.name}"):
            experiment, pruned = self.form.report(self._trial, played, self._prunable)
            self._study.tell(self._trial, *((None, TrialState.PRUNED) if pruned else (experiment.value,)))
        self.spent, self._trials = self.spent + experiment.episodes, self._trials + 1
        self._tried.update(" ".join(f"{value:.4g}" for value in self._point.values()).encode())
        feasible, dear = self.form.feasible(experiment), experiment.value > self._start_value + math.log(UNSAFE_FACTOR)
        self._unsafe += experiment.failed or experiment.tripped or dear or not feasible
        if feasible and not pruned and experiment.value < self._least:
            self._least = experiment.value
            self.incumbents.append((self.spent, self._point, experiment))

    def finished(self) -> Run:
        """The record. A noisy search may have chosen settings that truly break a limit: those gain nothing."""
        form = self.form
        truths = form.truth([each[1] for each in self.incumbents]) if form.noisy else [x[2] for x in self.incumbents]
        curve = [(0, self._start_value)]
        for (spent, _, _), truth in zip(self.incumbents, truths, strict=True):
            curve.append((spent, truth.value if form.feasible(truth) else max(truth.value, self._start_value)))
        curve = [(spent, round(value, 6)) for spent, value in curve]
        points = self._tried.hexdigest()[:8]
        return Run(form.definition.name, self.name, self.seed, self._trials, self._unsafe, curve, points)


def carry_out(work: Work) -> list[Run]:
    """A run for each sampler and seed. Each may spend the episodes of `trials` whole trials."""
    form, episodes = work.form, work.form.definition.episodes
    (start,) = form.truth([form.definition.start])
    with quiet():
        searches = [
            _Search(form, name, method, seed, start.value)
            for name, method in work.methods.items()
            for seed in range(work.seeds)
        ]
        while going := [search for search in searches if search.spent + episodes <= work.trials * episodes]:
            points, seeds = zip(*(search.ask() for search in going), strict=True)
            for search, experiment in zip(going, form.run(points, seeds), strict=True):
                search.tell(experiment)
    return [search.finished() for search in searches]
