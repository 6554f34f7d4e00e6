"""`mpc` for the incinerator: the LQR's cost and observer, with the limits on flows and rates in the plan."""

from typing import ClassVar, Literal

import numpy as np

from baselines.controller import Memory
from baselines.incinerator.lqr import QuadraticController
from baselines.planner import UNLIMITED, Planner, knots
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.quadratic import regulate, sample

HORIZON, GROWTH = 256, 2.0  # steps; beyond them the LQR's cost to go stands in


class IncineratorMPC(QuadraticController):
    """Offset-free as the LQR is: the model is in rates and errors, from which constant disturbances drop out."""

    stateless = True
    kind: ClassVar[Literal["classical", "predictive"]] = "predictive"

    def prepare(self) -> None:
        super().prepare()
        task, (a, b, q) = self.task, self.design_model()
        # The planner's unit of each input is its largest move in a step.
        fastest = task.actions.scale
        problem = a, b * fastest, q, self.r * fastest * fastest[:, None], task.period
        self._planner = Planner(sample(*problem), knots(HORIZON, GROWTH), regulate(*problem).value, fastest=1.0)
        self._unit = fastest * task.period
        # Only a task that limits its flows shows them.
        self._flows = [task.observations.index(name) for name in task.flows.names if name in task.observations.names]
        self._low, self._high = np.array([(loop.low, loop.high) for loop in task.loops]).T

    def design_model(self) -> tuple[Array, Array, Array]:
        """A, B and Q for the state that the observer gives."""
        return *self.task.augmented(), self.q

    def act(self, seen: Array, memory: Memory) -> Array:
        return self.regulate(self.observer.update(seen, memory), seen)

    def regulate(self, state: Array, seen: Array) -> Array:
        """The first rates of the best plan from this state, and from the flows that are seen."""
        if self._flows:
            flows = seen[:, self._flows]
            down, up = (self._low - flows) / self._unit, (self._high - flows) / self._unit
        else:
            up = np.full(len(self._unit), UNLIMITED)
            down = -up
        return self._planner.first_moves(state, down, up) * self.task.actions.scale
