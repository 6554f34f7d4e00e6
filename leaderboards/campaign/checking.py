"""Run committed results again, and say where they differ."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from baselines.registry import SHIPPED
from fbc_envs.errors import InputError, nearest
from fbc_envs.registry import make_task
from leaderboards.board import Board
from leaderboards.campaign.comparing import Finding, compare
from leaderboards.campaign.measuring import STRESS, Measurement, measurements
from leaderboards.report.markdown import task_text
from leaderboards.robustness.front import Front, measured_front
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.ranking import rank
from leaderboards.scoring.records import COMMITTED, ResultRecord
from tuning.workers import run_jobs


def _finding(measurement: Measurement, folder: Path, root: Path, episodes: int | None) -> Finding | None:
    path = measurement.path(folder)
    if measurement.split == STRESS:
        stress = Stress.read(path)
        return compare(stress, functools.partial(measurement.run, root, stress.episodes, stress.seed))
    record = ResultRecord.read(path)
    count = len(record.cost[0])
    return compare(record, functools.partial(measurement.run, root, min(count, episodes or count), record.seed))


def _front_finding(stored: Front, root: Path) -> Finding | None:
    fresh = measured_front(stored.task, stored.controller, stored.settings, root, stored.episodes)
    return compare(stored, lambda nudge: fresh)


def check(
    task_ids: Sequence[str],
    only: Sequence[str] = (),
    folder: Path = COMMITTED,
    root: Path = SHIPPED,
    jobs: int = 1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    split: str | None = None,
    episodes: int | None = None,
    on_finding: Callable[[str], None] = lambda text: None,
) -> tuple[int, list[str]]:
    """Verify the tasks' records, of `only` some controllers or one `split`, and the Markdown leaderboard beside them.

    With `episodes`, only the first so many of each record run again, and no stress test or front does. Gives the
    number of files run again, and the mismatches. `on_finding` hears of each file that differs as soon as it has run,
    also where rounding explains the difference and it is no mismatch.
    """
    boards = {task_id: Board.read(task_id, folder) for task_id in task_ids}
    stored = [Measurement(each.task, each.controller, each.split) for b in boards.values() for each in b.records]
    stored += [Measurement(each.task, each.controller, STRESS) for b in boards.values() for each in b.stress.values()]
    due = [each for task_id in task_ids for each in measurements(task_id, root)]
    for name in only:
        if name not in (known := [each.controller for each in due]):
            raise nearest("controller on the leaderboard", name, known)
    chosen = [each for each in due if each.controller in (only or [each.controller]) and split in (None, each.split)]
    chosen = [each for each in chosen if not (episodes and each.split == STRESS)]
    if not chosen:
        raise InputError(f"the leaderboard holds no records of these controllers on {split}, so nothing can be checked")
    problems = [f"{each}: no such controller ships" for each in stored if each not in due]
    problems += [f"{each}: there is no record" for each in due if each not in stored]
    complete = not problems
    chosen = [each for each in chosen if each in stored]

    def note(name: str, finding: Finding | None) -> None:
        if finding:
            text = f"{name}: {finding.text}"
            on_finding(text)
            if not finding.rounding:
                problems.append(text)

    again = run_jobs(functools.partial(_finding, folder=folder, root=root, episodes=episodes), chosen, jobs=jobs)
    for done, (measurement, finding) in enumerate(again, 1):
        on_progress(done, len(chosen))
        note(str(measurement), finding)
    fronts = [board.front for board in boards.values() if board.front and not (only or split or episodes)]
    for front, finding in run_jobs(functools.partial(_front_finding, root=root), fronts, jobs=jobs):
        note(f"{front.task} front of {front.controller}", finding)
    page = folder.parent / "README.md"
    text = page.read_text(encoding="utf-8") if page.is_file() else ""
    for task_id, board in boards.items() if complete else ():
        if task_text(rank(make_task(task_id, split="test"), board.records, board)) not in text:
            problems.append(f"{task_id}: the table in {page.name} is not the one that its records give")
    return len(chosen) + len(fronts), problems
