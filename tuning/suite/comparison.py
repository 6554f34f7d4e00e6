"""The results of samplers on problems: their regret, their ranking, and the file that stores them."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fbc_envs.errors import InputError, nearest
from fbc_envs.files import PathLike, read_json, write_json
from fbc_envs.runtime.records import Array
from tuning.suite.definition import best_known, form_name

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
LEAST_SEEDS = 5
"""For an interval."""
_RESAMPLES = 2000


class Run(NamedTuple):
    """What one sampler did on one problem with one seed."""

    problem: str
    """Its name."""
    sampler: str
    """Its name."""
    seed: int
    """Counted from 0."""
    trials: int
    """With those that were pruned."""
    unsafe: int
    """How many of the trials were unsafe."""
    curve: list[tuple[int, float]]
    """The true value of the best trial so far, each time that it changed, after so many episodes."""
    points: str
    """A digest of all the settings that it tried."""


@dataclass(frozen=True)
class Standing:
    """A sampler's row in a ranking. Each figure is a mean over the seeds, and then over the problems."""

    sampler: str
    """Its name."""
    rank: float
    """By final regret, from 1 for the best. Each run is compared with every run of the others, and ties count half."""
    low: float | None
    """The lower end of the rank's 95 % interval, from resampling the seeds. None with fewer than five seeds."""
    high: float | None
    """The upper end."""
    regret: float
    """At the end: 1 at the start's value and 0 at the best known."""
    unsafe: float
    """The share of the trials that were unsafe."""


@dataclass(frozen=True)
class Ranking:
    """Samplers that all ran on the same problems, best first."""

    problems: list[str]
    """Their names."""
    rows: list[Standing]
    """One for each sampler."""

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """The header and the rows of a table."""
        rows = [
            [
                row.sampler,
                f"{row.rank:.2f}",
                "" if row.low is None else f"{row.low:.2f} to {row.high:.2f}",
                f"{row.regret:.3f}",
                f"{100 * row.unsafe:.0f} %",
            ]
            for row in self.rows
        ]
        return ["sampler", "mean rank", "95 % interval", "regret", "unsafe trials"], rows


@dataclass(frozen=True, repr=False)
class Comparison:
    """Runs of samplers with one budget on one form of some problems. `print` shows their rankings."""

    runs: Sequence[Run]
    """One for each problem, sampler and seed."""
    trials: int
    """A run's budget, in whole trials."""
    episodes: dict[str, int]
    """The episodes of a whole trial, for each problem."""
    noisy: bool = False
    """Whether every trial played new episodes."""
    constrained: bool = False
    """Whether the problems had their constraints."""

    @cached_property
    def _grouped(self) -> dict[str, dict[str, list[Run]]]:
        grouped: dict[str, dict[str, list[Run]]] = {}
        for run in self.runs:
            grouped.setdefault(run.sampler, {}).setdefault(run.problem, []).append(run)
        return grouped

    @property
    def samplers(self) -> dict[str, list[str]]:
        """The problems on which each sampler ran."""
        return {name: [each for each in self.episodes if each in ran] for name, ran in self._grouped.items()}

    def on(self, problems: Iterable[str]) -> "Comparison":
        """The same comparison on some of its `problems` only. Raises `InputError` for one that it lacks."""
        episodes = {}
        for name in problems:
            if name not in self.episodes:
                raise nearest("problem", name, self.episodes)
            episodes[name] = self.episodes[name]
        return replace(self, runs=[run for run in self.runs if run.problem in episodes], episodes=episodes)

    def _best(self, problem: str) -> float:
        if known := best_known().get(problem):
            return known[form_name(self.noisy, self.constrained)]["value"]
        return min(value for run in self.runs if run.problem == problem for _, value in run.curve)

    def regret(self, sampler: str, problem: str) -> Array:
        """The regret as (seed, trials), after the episodes of 1, 2, ... whole trials.

        It is the true value of the best trial so far, scaled so that the start has 1 and the best known value 0.
        Outside the suite, the least value of any run stands in for the best known.
        """
        if problem not in self._grouped.get(sampler, ()):
            raise InputError(f"this comparison has no run of {sampler} on {problem}")
        marks, best, rows = self.episodes[problem] * np.arange(1, self.trials + 1), self._best(problem), []
        for run in self._grouped[sampler][problem]:
            spent, values = np.array(run.curve).T
            reached = values[np.searchsorted(spent, marks, side="right") - 1]
            rows.append(1 + (reached - values[0]) / (values[0] - best or 1.0))
        return np.array(rows)

    def rankings(self) -> list[Ranking]:
        """One ranking for each set of problems on which some sampler ran, the largest first.

        A ranking holds only the samplers that ran on all of its problems.
        """
        sets = sorted(dict.fromkeys(map(tuple, self.samplers.values())), key=len, reverse=True)
        return [self._ranking(list(problems)) for problems in sets]

    def _ranking(self, problems: list[str]) -> Ranking:
        names = [name for name, ran in self._grouped.items() if set(problems) <= set(ran)]
        finals = [[self.regret(name, problem)[:, -1] for name in names] for problem in problems]
        generator = np.random.default_rng(0)
        ranks = np.mean([_mean_ranks(each, [np.ones((1, len(runs))) for runs in each]) for each in finals], axis=0)[0]
        intervals: Any = [(None, None)] * len(names)
        if min(len(runs) for each in finals for runs in each) >= LEAST_SEEDS:
            resampled = [_mean_ranks(each, [_counts(len(runs), generator) for runs in each]) for each in finals]
            intervals = np.quantile(np.mean(resampled, axis=0), [0.025, 0.975], axis=0).T.tolist()
        rows = []
        for place, (name, (low, high)) in enumerate(zip(names, intervals, strict=True)):
            regret = np.mean([each[place].mean() for each in finals])
            shares = [np.mean([run.unsafe / run.trials for run in self._grouped[name][each]]) for each in problems]
            rows.append(Standing(name, float(ranks[place]), low, high, float(regret), float(np.mean(shares))))
        return Ranking(problems, sorted(rows, key=lambda row: row.rank))

    def caption(self, ranking: Ranking) -> str:
        """A sentence that says what one of the `rankings` covers."""
        count, form = len(ranking.problems), form_name(self.noisy, self.constrained)
        seeds = sorted({len(self._grouped[row.sampler][each]) for row in ranking.rows for each in ranking.problems})
        runs = f"{' or '.join(map(str, seeds))} seed{'s' * (seeds != [1])} of {self.trials} trials"
        text = f"{count} {form} problem{'s' * (count > 1)}, {runs}"
        if count < len(self.episodes):
            return f"{text}: {', '.join(ranking.problems)}."
        absent = [name for name in self._grouped if all(row.sampler != name for row in ranking.rows)]
        return f"{text}. Not run on all of them: {', '.join(absent)}." if absent else f"{text}."

    def frame(self) -> "pd.DataFrame":
        """A DataFrame with a row for each run: `problem`, `sampler`, `seed`, `trials`, `unsafe` and final `regret`."""
        import pandas as pd

        return pd.DataFrame(
            [
                (run.problem, run.sampler, run.seed, run.trials, run.unsafe, regret)
                for sampler, ran in self._grouped.items()
                for problem, runs in ran.items()
                for run, regret in zip(runs, self.regret(sampler, problem)[:, -1], strict=True)
            ],
            columns=["problem", "sampler", "seed", "trials", "unsafe", "regret"],
        )

    def __repr__(self) -> str:
        lines = []
        for ranking in self.rankings():
            header, rows = ranking.cells()
            widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
            lines += ["", self.caption(ranking)]
            for name, *figures in (header, *rows):
                lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]))
        return "\n".join(lines[1:])

    def save(self, path: PathLike) -> Path:
        """Write the comparison as a JSON file, and give its path."""
        return write_json(path, "samplers", VERSION, asdict(self))

    @classmethod
    def load(cls, path: PathLike) -> "Comparison":
        """Read a file that `save` wrote. Raises `InputError` if it is damaged or of a later release."""
        stored = read_json(path, "samplers", VERSION)
        try:
            runs = [Run(*each) for each in stored["runs"]]
            runs = [run._replace(curve=[(int(spent), float(value)) for spent, value in run.curve]) for run in runs]
            comparison = cls(runs, *(stored[key] for key in ("trials", "episodes", "noisy", "constrained")))
            if not all(run.trials > 0 and run.curve[0][0] == 0 < comparison.episodes[run.problem] for run in runs):
                raise ValueError("a run has no trial or no start")
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({type(error).__name__}: {error}); delete it to run it again"
            ) from None
        return comparison


def _counts(seeds: int, generator: np.random.Generator) -> Array:
    """How often each seed is drawn, as (resample, seed). Drawing one fewer makes the variance unbiased."""
    return generator.multinomial(seeds - 1, np.full(seeds, 1 / seeds), _RESAMPLES).astype(float)


def _mean_ranks(finals: Sequence[Array], counts: Sequence[Array]) -> Array:
    """Each sampler's mean rank as (resample, sampler): 1, plus its chance of losing to each of the others."""
    weights = [each / each.sum(axis=1, keepdims=True) for each in counts]
    ranks = np.full((len(weights[0]), len(finals)), 0.5)  # Each ties with itself below, which adds the other half.
    for mine, own in enumerate(finals):
        for other, theirs in zip(weights, finals, strict=True):
            loses = (1 + np.sign(own[:, None] - theirs)) / 2
            ranks[:, mine] += ((weights[mine] @ loses) * other).sum(axis=1)
    return ranks
