"""`mpc` for any model: `lqg`, with a plan that keeps the inputs within their limits."""

import math

from baselines.generic.loops import model_task
from baselines.generic.lqg import LQG
from baselines.planner import Planner, knots
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.quadratic import Sampled
from fbc_envs.tasks.model.realisation import poles

GROWTH = 1.4
_HORIZONS = (8, 200)  # steps
_MOST_GROWTH = 5.0  # A longer plan for an unstable plant would lose its precision.


class MPC(LQG):
    """It plans over the plant's response time, and the cost of `lqg` from there on ends the plan."""

    kind = "predictive"
    stateless = True

    def design(self, step: Sampled, gain: Array, value: Array) -> None:
        period, (shortest, longest) = self.task.period, _HORIZONS
        growth = max(poles(self._loops.system, period).real.max() * period, 1e-9)
        horizon = min(max(model_task(self.task).response_time / period, shortest), longest, _MOST_GROWTH / growth)
        self._planner = Planner(step, knots(math.ceil(horizon), GROWTH), value)

    def moves(self, states: Array, down: Array, up: Array) -> Array:
        return self._planner.first_moves(states, down, up)
