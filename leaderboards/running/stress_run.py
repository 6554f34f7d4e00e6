"""Stress the selected methods on a task, and keep each result at once."""

from collections.abc import Mapping
from pathlib import Path

from leaderboards.robustness.stress import Size, Stress, faulty_tasks, run_stress
from leaderboards.running.keeping import keep_stress
from leaderboards.running.selection import Selection


def stress_task(
    selection: Selection, sizes: Mapping[str, Size], episodes: int, seed: int, out: Path
) -> tuple[list[Stress], dict[str, str]]:
    """The stress test of each of a task's methods, and why any of the user's failed."""
    task, results, failures = selection.task, list[Stress](), {}
    faulty = faulty_tasks(task, sizes)
    for method in selection.methods():
        try:
            results.append(run_stress(method, task, faulty, episodes, seed))
        except (Exception, SystemExit) as error:
            if method.kind != "user":
                raise
            failures[method.name] = f"{type(error).__name__}: {error}"
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{method.name} ran on {task.id}") from None
        else:
            keep_stress(out, results[-1])
    return results, failures
