"""`recurrent-pg`, and its form that also trains on perturbed plants."""

import contextlib
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from baselines.controller import Range
from tuning.learning.learner import Learner, Run, Training
from tuning.learning.recurrent_pg.hyper import PgHyper
from tuning.learning.recurrent_pg.training import PgTraining


class RecurrentPg(Learner[PgHyper]):
    """`recurrent-pg`: it starts from nothing, and needs no torch."""

    defaults = PgHyper()
    validations = 10  # Twenty would take a third of a short run's time.

    @contextlib.contextmanager
    def start(self, run: Run[PgHyper]) -> Iterator[Training]:
        with threadpool_limits(1, "blas"):  # On matrices this small, more threads only wait for each other.
            yield PgTraining(run.task, run.hyper, run.seed)

    def search_space(self, hyper: PgHyper) -> dict[str, Range]:
        spans = {"learning_rate": (3e-4, 1e-2), "noise": (0.02, 0.4), "lookahead": (0.01, 0.4)}
        return {name: Range(*span, log=True) for name, span in spans.items()}


class RobustRecurrentPg(RecurrentPg):
    """`recurrent-pg-robust`: it gives up some cost on the usual plants for a stability margin."""

    defaults = PgHyper(perturbed=0.5, smoothing=0.3)
    on_every_task = False
