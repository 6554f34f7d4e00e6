"""Rank a user's methods beside the shipped ones, from Python."""

import copy
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fbc_envs.errors import InputError, InputWarning, nearest, whole_number
from fbc_envs.files import PathLike, write_file
from fbc_envs.policies.evaluation import MAX_EPISODES
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from leaderboards.report import latex, sentences
from leaderboards.running import own
from leaderboards.running.curves import read_curves
from leaderboards.running.keeping import keep_records
from leaderboards.running.run import Plan, TaskRun, run_tasks
from leaderboards.scoring import suite
from leaderboards.scoring.ranking import Ranking, rankings_json
from tuning.workers import MAX_JOBS

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

TaskChoice = str | Task | Sequence[str | Task]


def bench(
    methods: own.ByTask,
    *,
    split: str = "test",
    episodes: int | None = None,
    curves: own.ByTask | None = None,
    live: bool = False,
    jobs: int = 1,
    seed: int = 0,
    **task_keywords: Any,
) -> "Benchmark":
    """Run your methods, and rank them beside the shipped ones on the same episodes. Gives a `Benchmark`.

    - `methods`: `{name: {task: policy}}`, or with a list of policies, one for each training seed. A task is a name or a
      `Task`. A policy is anything that `fbc_envs.evaluate` takes, or a string that `fbc bench --policy` takes. An empty
      dict gives the shipped rows of all twelve tasks.
    - `split`, `seed`, `episodes`: which episodes run, and how many on each task. By default these are all that the
      leaderboard has (400 to 3000 of `test`), or 50 where the shipped rows must run too.
    - `curves`: `{name: {task: curve}}`, or with a list of curves, one for each seed. A curve is a `ScoreCallback`, or a
      list of `(steps, result)` with results from `evaluate`. In place of a result may stand the mean cost on the 50
      `validation` episodes of seed 1, which `fbc_envs.curves.curve_cost` gives.
    - `live`: run the shipped rows now. Otherwise they are the published records, unless the task is changed.
    - `jobs`: how many processes share the tasks. With more than one, a script needs `if __name__ == "__main__":`.
    - `task_keywords`: those of `gym.make`, such as `faults=` or `randomize=`, for every task.

    Bad arguments raise `InputError` before anything runs. A policy that fails on a task gives an `InputWarning` and an
    entry in `Benchmark.failures`, and all other rows are kept.
    """
    count = None if episodes is None else whole_number("episodes", episodes, 1, MAX_EPISODES)
    plan = Plan(count, whole_number("a seed", seed, 0), published=not live)
    keywords = {"split": split, **task_keywords}
    selections = own.selections(methods, keywords)
    if min(whole_number("jobs", jobs, 1, MAX_JOBS), len(selections)) > 1:
        pickle.dumps(selections)  # One that does not pickle is refused before anything runs.
    learning = read_curves({} if curves is None else curves, selections, keywords)
    runs = {run.task.id: run for run in run_tasks(selections, plan, jobs)}
    for run in runs.values():
        for name, why in run.failures.items():
            warnings.warn(f"{run.task.id}: {name} failed {why}", InputWarning, stacklevel=2)
        for place, record in enumerate(run.records):
            if given := learning.get((record.task, record.controller)):
                steps = record.steps_spent or round(max(curve["points"][-1][0] for curve in given))
                run.records[place] = replace(record, curves=given, steps_spent=steps)
    return Benchmark([runs[selection.task.id] for selection in selections])


class Benchmark:
    """The results of `bench`: each task's ranking, and a score over the tasks.

    `relative` is a method's mean cost over that of the task's anchor, its best classical controller, on the same
    episodes, so lower is better. Where a method takes `tasks`, that is `"all"`, `"field"`, a task, or a list of tasks.
    """

    def __init__(self, runs: Sequence[TaskRun]) -> None:
        self._runs = list(runs)
        self._rankings = [run.ranking for run in runs]
        self.failures: list[dict[str, str]] = [
            {"task": run.task.id, "controller": name, "error": why}
            for run in runs
            for name, why in run.failures.items()
        ]
        """For each of your methods that failed on a task: the `task`, its name as `controller`, and the `error`."""

    def __repr__(self) -> str:
        return "\n".join(f"{each.task.id}: {sentences.outcome(each)}" for each in self._rankings)

    def frame(self) -> "pd.DataFrame":
        """A row for each task and method, the cheapest of each task first.

        The columns are `task`, `method`, `seeds`, `cost`, `relative`, its 95 % interval as `low` and `high`, and the
        other keys of `fbc bench --json`.
        """
        import pandas as pd

        rows = pd.DataFrame([vars(row) for ranking in self._rankings for row in ranking.rows])
        rows = rows.rename(columns={"controller": "method"})
        rows["low"], rows["high"] = zip(*rows.pop("relative_ci"), strict=True)
        first = ["task", "method", "seeds", "cost", "relative", "low", "high", "travel", "deployable"]
        return rows[[*first, *rows.columns.drop(first)]]

    def aggregate(self, tasks: TaskChoice = "all", *, baseline: str | None = None) -> "pd.DataFrame":
        """The suite score: a row for each of your methods, and for each shipped one that is on all the `tasks`.

        `iqm` is the interquartile mean of `relative` over tasks and seeds, with the 95 % interval `low` to `high`, and
        `geometric_mean` its geometric mean. `probability_of_improvement` is over the method `baseline`, by default the
        anchor. The column `tasks` counts the tasks; a method that lacks some comes last, with an `InputWarning`.
        """
        import pandas as pd

        rankings = self._chosen(tasks)
        complete = [name for name, runs in suite.suite_runs(rankings).items() if len(runs.costs) == len(rankings)]
        if baseline is not None and baseline not in complete:
            raise nearest("baseline that is on all these tasks", baseline, complete)
        for text in sentences.coverage(rankings):
            warnings.warn(text, InputWarning, stacklevel=2)
        columns = [each.name for each in fields(suite.Aggregate)]
        return pd.DataFrame(map(vars, suite.aggregates(rankings, baseline)), columns=columns)

    def to_rliable(self, tasks: TaskChoice = "all") -> dict[str, Array]:
        """`{method: array (seeds, tasks)}` of 1 / `relative`, since rliable takes higher scores to be better.

        It holds the methods that have as many seeds on each of the `tasks`, whose order is that of `frame`. If one of
        yours does not, `InputError` is raised.
        """
        rankings, found = self._chosen(tasks), {}
        for name, runs in suite.suite_runs(rankings).items():
            scores = runs.scores()
            counts = {each.task.id: len(scores.get(each.task.id, ())) for each in rankings}
            if len(set(counts.values())) == 1:
                found[name] = 1 / np.stack(list(scores.values()), axis=1)
            elif any(row.controller == name for each in rankings for row in each.own):
                listed = ", ".join(f"{count} on {task}" for task, count in counts.items())
                raise InputError(f"rliable needs as many seeds on each task, and {name} has {listed}: choose `tasks`")
        return found

    def to_latex(self, methods: Sequence[str] | None = None) -> str:
        """A `tabular` for the booktabs package: `relative` with its interval by task, and the suite score below.

        The columns are the `methods`; by default yours, and the shipped learners.
        """
        known = {row.controller: row.kind for each in self._rankings for row in each.rows}
        usual = [name for kind in ("user", "learned") for name in known if known[name] == kind] or list(known)
        chosen = usual if methods is None else [methods] if isinstance(methods, str) else list(methods)
        for name in chosen:
            if name not in known:
                raise nearest("method", name, known)
        return latex.results_table(self._rankings, chosen)

    def figure(self, kind: str, task: str | Task | None = None) -> "go.Figure":
        """One of the report's figures, as a Plotly figure.

        Of all tasks: `aggregate` (the suite score), `profile` (the performance profile) and `verdict` (each method
        that learns, or is yours, against classical control). Of `task`, by default the first: `ranking`, `episode`,
        `travel` (cost against travel), `curves` (learning curves against steps) and `curves-cpu` (against CPU time).
        """
        import plotly.graph_objects as go

        from leaderboards.report.benchmark_page import chart
        from leaderboards.report.page import THEME

        runs = self._runs if task is None else [self._runs[self._place(task)]]
        return go.Figure(chart(kind, runs, self._rankings)).update_layout(template=THEME)

    def report(self, path: PathLike) -> Path:
        """Write the report, one HTML file that works offline, and give its path."""
        from leaderboards.report.benchmark_page import write_report

        return write_report(path, self._runs)

    def to_dict(self) -> dict[str, Any]:
        """All rows, verdicts and suite scores, with the keys of `fbc bench --json`."""
        counts, groups = {each.reference.episodes for each in self._rankings}, suite.task_groups(self._rankings)
        document = {
            **rankings_json(self._rankings),
            "aggregates": [{"group": name, **vars(each)} for name in groups for each in suite.aggregates(groups[name])],
            "episodes": counts.pop() if len(counts) == 1 else None,
            "optima": {each.task.id: each.bound.cost for each in self._rankings if each.bound},
            "failures": self.failures,
        }
        return copy.deepcopy(document)

    def save(self, folder: PathLike) -> Path:
        """Write `report.html`, `table.tex` and the records, which `read_records(folder / "results")` reads again.

        Records that the folder held of other episodes or policies move under `earlier/`. Gives the folder's path.
        """
        out = Path(folder)
        for run in self._runs:
            keep_records(out, run.records)
        write_file(out / "table.tex", self.to_latex())
        self.report(out / "report.html")
        return out

    def _place(self, task: str | Task) -> int:
        ids, wanted = [each.task.id for each in self._rankings], task
        if task not in ids:
            wanted = make_task(task).id
        if wanted not in ids:
            raise nearest("task of this benchmark", wanted, ids)
        return ids.index(wanted)

    def _chosen(self, tasks: TaskChoice) -> list[Ranking]:
        if tasks in ("all", "field"):
            chosen = suite.task_groups(self._rankings).get(str(tasks), [])
        else:
            places = map(self._place, [tasks] if isinstance(tasks, str | Task) else tasks)
            chosen = [self._rankings[place] for place in sorted(set(places))]
        if not chosen:
            raise InputError(f"this benchmark has no task for tasks={tasks!r}")
        return chosen
