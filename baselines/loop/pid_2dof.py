"""The PID of a plant's control system: set-point weights, two filters, and lead-lag feed-forward.

    u = Kp [(b r - y) + (r - y) / (Ti s) + Td s (c r - y) / (1 + Tf s)] + feed-forward

y is the filtered reading. Both it and the set point r count from the episode's first set point.
"""

import math
from typing import Any, ClassVar, cast

import numpy as np

from baselines.controller import Memory, Range
from baselines.loop.pid import LoopController, loop_rule, winds_up
from baselines.loop.sampling import Response, loop_sensitivity
from fbc_envs.plants.solar_bed import balancing_fuel
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.loop import LoopTask
from fbc_envs.tasks.solar_bed.base import SETPOINT
from fbc_envs.tasks.solar_bed.servo import SolarBedServo


def smoothing(seconds: float, period: float) -> float:
    """The share of a gap that a first-order filter closes in one period."""
    return -math.expm1(-period / seconds) if seconds > 0 else 1.0


@kernel
def two_degree_law(law: Record, loop: Record, seen: Array, correction: float) -> float:
    """One sample, with `correction` added to the reading. The integral stands still while it would wind up."""
    column = law.columns
    setpoint = seen[column.setpoint] - loop.origin
    loop.reading += law.reading_share * (setpoint - seen[column.error] + correction - loop.reading)
    if law.preview > 0 and seen[column.time_to_setpoint] <= law.preview:
        setpoint = seen[column.next_setpoint] - loop.origin
    change = law.derivative_share * (law.derivative_weight * setpoint - loop.reading - loop.lagged_error)
    loop.lagged_error += change
    demand = loop.integral + law.kp * (law.setpoint_weight * setpoint - loop.reading) + law.derivative * change
    if law.fuel_per_sun != 0:
        brightening = law.sun_share * (min(seen[column.irradiance], law.most_irradiance) - loop.sun)
        loop.sun += brightening
        demand += law.fuel_per_sun * (loop.sun + law.lead_steps * brightening)
    push = law.integral * (setpoint - loop.reading)
    if not winds_up(demand, push, law.low, law.high):
        loop.integral += push
    return min(max(demand, law.low), law.high)


@compiled
def _act(laws: Memory, loops: Memory, seen: Array) -> Array:
    fuel = np.empty((len(loops), 1))
    for i in range(len(loops)):
        fuel[i, 0] = two_degree_law(laws[0], loops[i], seen[i], 0.0)
    return fuel


class TwoDegreePID(LoopController):
    """`pid-2dof`. A task has only the settings that can act on it: the weights where its set point moves, the
    feed-forward where clouds pass, and `preview` where set points are announced.
    """

    stateless = True
    hides_delay: ClassVar[bool] = False
    """Whether a predictor takes the dead time and the inverse response out of the loop."""

    @classmethod
    def feedback(cls, task: Task) -> tuple[float, float, float]:
        """The default Kp, Ti and Td: SIMC for two lags, turned from the series form into this one."""
        rule = loop_rule(task)
        slowest, second, *_ = rule.lags
        delay = rule.mean_delay - slowest - second
        span = (0.0 if cls.hides_delay else delay) + max(1.5 * delay, 0.75 * rule.delay)
        ti = min(slowest, (8 if cls.hides_delay else 4) * span)
        return slowest / abs(rule.gain * span) * (1 + second / ti), ti + second, ti * second / (ti + second)

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        (kp, ti, td), rule, task = cls.feedback(task), loop_rule(task), cast(LoopTask, task)
        # The time constant of the best loop around the two slowest lags, where moves are charged.
        calm = (math.sqrt(task.move_charge * task.period) * math.prod(rule.lags[:2]) / abs(rule.gain)) ** (1 / 3)
        lag = max(rule.delay / 12, task.period) + calm / 2
        settings = {"kp": kp, "ti": ti, "td": td, "derivative_filter": lag, "reading_filter": lag / 2}
        if task.setpoints[0] < task.setpoints[1]:
            settings |= {"setpoint_weight": 1.0, "derivative_weight": 0.0 if calm else 1.0}
        if "next_setpoint" in task.observations.names:
            settings |= {"preview": min(rule.delay + 2 * calm, getattr(task, "notice", math.inf))}
        if "irradiance" in task.observations.names and not isinstance(task, SolarBedServo):
            settings |= {"feed_forward": 1.0, "lead_time": 0.75 * rule.delay + calm, "lag_time": rule.delay / 8 + calm}
        return {name: float(f"{value:.4g}") for name, value in settings.items()}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        usual = cls.defaults(task)
        spans: dict[str, Range] = {
            "ti": Range.around(3 * usual["ti"], 20),
            "setpoint_weight": Range(0.0, 1.5),
            "derivative_weight": Range(0.0, 3.0),
            "feed_forward": Range(0.5, 1.5),
        }
        if "setpoint_weight" in usual and "preview" not in usual:
            # With a slower integral, a study stops short of each set point, as a bet on the next.
            spans["ti"] = Range(spans["ti"].low, 2 * usual["ti"], log=True)
        spans |= {name: Range(0.0, 2.5 * usual[name]) for name in ("preview", "lead_time") if name in usual}
        return {name: spans.get(name) or Range.around(value, 10) for name, value in usual.items()}

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("kp", "ti")
        self.require_positive(*self.settings, or_zero=True)
        task, period, given = self.task, self.task.period, self.settings.get
        kp = self.direction * self.settings["kp"]
        fuel_per_sun = 0.0
        if "feed_forward" in self.settings:
            fuel_per_sun = self.settings["feed_forward"] * balancing_fuel(task.plant.parameters, SETPOINT, 1, 0)
        self.law = record(
            columns=self.columns,
            kp=kp,
            integral=kp * period / self.settings["ti"],
            derivative=kp * self.settings["td"] / period,
            reading_share=smoothing(self.settings["reading_filter"], period),
            derivative_share=smoothing(self.settings["derivative_filter"], period),
            setpoint_weight=given("setpoint_weight", 1.0),
            derivative_weight=given("derivative_weight", 1.0),
            preview=given("preview", 0.0),
            fuel_per_sun=fuel_per_sun,
            most_irradiance=getattr(task, "most_irradiance", math.inf),
            sun_share=smoothing(given("lag_time", 0.0), period),
            lead_steps=given("lead_time", 0.0) / period,
            low=self.low,
            high=self.high,
        )

    def response(self, back: Response) -> tuple[Response, Response]:
        """The feedback as a `Law`."""
        law, change = self.law[0], 1 - back

        def filtered(share: float) -> Response:
            return np.divide(share, 1 - (1 - share) * back)

        direct = law["kp"] + law["derivative"] * change * filtered(law["derivative_share"])
        return change, (direct * change + law["integral"] * back) * filtered(law["reading_share"])

    def peak_sensitivity(self) -> float | None:
        return loop_sensitivity(self.task.model(), self.task.period, self.response)

    def fields(self) -> dict[str, Any]:
        """One episode's memory, as `record` takes it."""
        return dict.fromkeys(("origin", "integral", "reading", "lagged_error", "sun"), 0.0)

    def start(self, seen: Array) -> Memory:
        loops = np.repeat(record(**self.fields()), len(seen))
        loops["origin"] = seen[:, self.columns["setpoint"]]
        loops["sun"] = np.minimum(seen[:, self.columns["irradiance"]], self.law["most_irradiance"])
        loops["integral"] = seen[:, self.fuel_column] - self.law["fuel_per_sun"] * loops["sun"]
        return loops

    def act(self, seen: Array, memory: Memory) -> Array:
        return _act(self.law, memory, seen)
