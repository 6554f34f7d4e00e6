"""What earlier releases trained with. Their checkpoints and studies go on as they began, though the defaults change."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from baselines.registry import SHIPPED, fits_shipped
from fbc_envs.task import Task
from tuning.learning.base_controller import Rival, classical_rows, reference_rival
from tuning.learning.learner import Hyper
from tuning.learning.recipes import from_defaults, recipe, table
from tuning.learning.registry import learner


class Choice(NamedTuple):
    """What a release took for a call."""

    hyper: Hyper
    rival: Rival
    first_release: bool


def _base(release: str, task: Task) -> Rival | None:
    stored = table("released")[release]["base"].get(task.id)
    return Rival(**stored) if stored and fits_shipped(task) else None


def released(task: Task, algo: str, hyper: Mapping[str, Any]) -> Choice:
    """What the first release took for this call."""
    own = table("released")["first"]["recipes"].get(task.id, {}).get(algo, {})
    return Choice(from_defaults(algo, {**own, **hyper}), _base("first", task) or reference_rival(task), True)


def earlier_choices(task: Task, algo: str, hyper: Mapping[str, Any], root: Path) -> Iterator[Choice]:
    """What earlier releases may have taken for this call.

    The second had today's hyper-parameters, but fewer controllers to build on. Under faults or another cost, its best
    one may have been any row. Under another `root`, as in a campaign, a new best controller asks for a new run.
    """
    if algo not in table("released")["algorithms"]:
        return
    chosen = recipe(task.id, algo, hyper, root)
    if root == SHIPPED and learner(algo).uses_controller(chosen):
        for rival in filter(None, [_base("second", task), *classical_rows(task, root)]):
            yield Choice(chosen, rival, False)
    yield released(task, algo, hyper)
