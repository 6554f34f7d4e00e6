"""`ekf-lqg` on the incinerator: LQ feedback on the estimate of `device_filter`, with the load's ramp fed forward.

The law is in velocity form. Its state z is [the plant's next change, the next errors, the waste's two properties, the
load's last change, the flows from rest], and its control is each flow's move in a period.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg import solve_discrete_are

from baselines.controller import Controller, Memory, Range
from baselines.incinerator import device_filter
from baselines.incinerator.device_filter import SIZE, WORK, step_and_read, update
from baselines.incinerator.estimator import FLOW_ERRORS, HEAT, LOOPS, WALL
from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask

ERRORS = HEAT  # Where each part of z begins.
WASTE = ERRORS + LOOPS
RAMP = WASTE + WALL - HEAT
FLOWS = RAMP + 1
ORDER = FLOWS + LOOPS
PRIMARY_AIR, HP_AIR = 1, 3
DISCOUNT = 0.9998  # per step; the velocity form has modes at 1 that no move reaches


@compiled
def _act(setups: Memory, laws: Array, works: Memory, memories: Memory, signals: Array, rates: Array) -> None:
    """`signals` is (episode, [errors, set points, flows, load], loop). `laws` are for HP air that is free, and shut."""
    setup, work, z = setups[0], works[0], np.empty(ORDER)
    for episode in range(len(memories)):
        memory, estimate, seen = memories[episode], memories[episode].estimate, signals[episode]
        update(setup, estimate, seen[2], seen[0], work)
        for place in range(SIZE):
            work.state[place] = estimate.state[place]
        for i in range(LOOPS):
            work.during[i] = work.after[i] = estimate.coming[i]
        step_and_read(setup, work)
        for place in range(HEAT):
            z[place] = work.state[place] - estimate.state[place]
        for i in range(LOOPS):
            z[ERRORS + i], z[FLOWS + i] = work.outputs[i] - seen[1, i], seen[2, i] - setup.rest_flows[i]
        z[WASTE], z[WASTE + 1] = estimate.state[HEAT], estimate.state[HEAT + 1]
        z[RAMP], memory.load = seen[3, 0] - memory.load, seen[3, 0]
        shut = 0
        for i in range(LOOPS - 1, -1, -1):  # The HP air comes first, and always by the free law.
            move = 0.0
            for place in range(ORDER):
                move -= laws[shut, i, place] * z[place]
            rates[episode, i] = move / setup.model.period
            if i == HP_AIR and move < 0 and seen[2, i] < 1e-3:
                shut = 1


def design_model(task: IncineratorTask, filters: Record, ramp_time: float) -> tuple[Array, Array]:
    """A and B of z⁺ = A z + B move, from the filter's Jacobians. A ramp fades over `ramp_time` seconds."""
    rows, reads, kept = filters["rows"], filters["reads"], np.diag(filters["kept"][HEAT:WALL])
    by_flows = slice(FLOW_ERRORS, FLOW_ERRORS + LOOPS)
    a, b = np.eye(ORDER), np.zeros((ORDER, LOOPS))
    a[:ERRORS, :ERRORS], a[:ERRORS, WASTE:RAMP] = rows[:, :HEAT], rows[:, HEAT:WALL] @ (kept - np.eye(len(kept)))
    a[ERRORS:WASTE] += reads[:, :HEAT] @ a[:ERRORS]
    a[WASTE:RAMP, WASTE:RAMP], a[RAMP, RAMP] = kept, math.exp(-task.period / ramp_time)
    at_rest, raised = task.setpoints(
        task.observations.centre + np.outer([0, 1], np.array(task.observations.names) == "load")
    )
    a[ERRORS:WASTE, RAMP] = at_rest - raised
    b[:ERRORS], b[FLOWS:] = rows[:, by_flows], np.eye(LOOPS)
    b[ERRORS:WASTE] = reads[:, :HEAT] @ rows[:, by_flows] + reads[:, by_flows]
    return a, b


def design_weights(task: IncineratorTask, settings: Mapping[str, float], shut: bool) -> tuple[Array, Array]:
    """Q and R of one period: the task's own, with the settings' factors and a pull on the primary air towards rest."""
    q, r = (np.diag(each).copy() for each in task.weights())
    on_state = np.zeros(ORDER)
    on_state[ERRORS:WASTE] = q[-LOOPS:] * [settings[f"{loop.output}_weight"] for loop in task.loops]
    on_state[FLOWS + PRIMARY_AIR] = settings["shut_centring" if shut else "centring"] ** 2
    if shut:  # The stop will not last, so the other flows should not go far to make up for it.
        on_state[ERRORS + 1 : WASTE] *= settings["shut_weight"]
        r[[PRIMARY_AIR, HP_AIR]] *= settings["shut_air_charge"], 1e5
    return np.diag(on_state * task.period), np.diag(r / task.period)


def _gain(a: Array, b: Array, q: Array, r: Array) -> Array:
    try:
        value = solve_discrete_are(DISCOUNT * a, b, q, r)
    except (ValueError, np.linalg.LinAlgError):
        raise InputError("the Riccati equation has no solution here: bring the weights nearer their defaults") from None
    return np.linalg.solve(r + b.T @ value @ b, b.T @ value @ (DISCOUNT * a))


class DeviceLQG(Controller):
    """`ekf-lqg`: a Kalman filter that includes the devices' errors, and an LQ law that feeds the load's ramp forward.

    Its settings are described in docs/controllers/ekf-lqg.md.
    """

    task: IncineratorTask
    stateless = True
    costly = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, IncineratorTask):
            raise InputError(f"ekf-lqg is for the nonlinear incinerator's tasks, not for {task.id}")
        return {
            **{"h1_weight": 1.6, "h2_weight": 1.6, "o2_weight": 0.9, "steam_weight": 1.0},
            **{"heat_speed": 0.8, "moisture_speed": 1.0, "ramp_time": 140.0, "centring": 0.1},
            **{"shut_weight": 0.47, "shut_air_charge": 4.6, "shut_centring": 0.4},
        }

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        defaults = cls.defaults(task)
        return {
            name: Range.around(defaults[name], 4) for name in ("h1_weight", "h2_weight", "shut_weight", "heat_speed")
        }

    def prepare(self) -> None:
        task, settings, names = self.task, self.settings, self.task.observations.names
        self.require_moderate(*settings)
        self._setup = record(**device_filter.filter_fields(task, (settings["heat_speed"], settings["moisture_speed"])))
        device_filter.fill_jacobians(self._setup[0])
        a, b = design_model(task, self._setup[0], settings["ramp_time"])
        self.gains = np.array([_gain(a, b, *design_weights(task, settings, shut)) for shut in (False, True)])
        """The moves are -`gains[0]` z, or -`gains[1]` z while the HP air is shut."""
        self._errors = [names.index(f"{loop.output}_error") for loop in task.loops]
        self._flows = [names.index(loop.input) for loop in task.loops]
        self._load = [names.index("load")] if "load" in names else []
        self._blank = record(estimate=device_filter.estimate_fields(self._setup[0]), load=0.0)

    def _signals(self, seen: Array) -> Array:
        signals = np.zeros((len(seen), 4, LOOPS))
        signals[:, 1], signals[:, 2] = self.task.setpoints(seen), seen[:, self._flows]
        signals[:, 0], signals[:, 3, : len(self._load)] = signals[:, 1] + seen[:, self._errors], seen[:, self._load]
        return signals

    def start(self, seen: Array) -> Memory:
        memory = np.repeat(self._blank, len(seen))
        memory["load"] = self._signals(seen)[:, 3, 0]
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        rates, setup = np.empty((len(seen), LOOPS)), self._setup.view(np.uint8).copy().view(self._setup.dtype)
        _act(setup, self.gains, np.zeros(1, WORK), memory, self._signals(seen), rates)
        return rates
