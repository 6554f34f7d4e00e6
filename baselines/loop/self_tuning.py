"""Porzuczek's self-tuning loop: watch the error, raise an alarm, identify the boiler, optimise λ again.

The alarm is the paper's, and so is the tuning. The paper does not say how it identifies a running boiler; see
`baselines.loop.change_detection`.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from baselines.controller import Memory, Range
from baselines.loop.alarms import ALPHA, EWDEV_LIMIT, EWMA_LIMIT, sample_weight, watch
from baselines.loop.change_detection import changed_model
from baselines.loop.imc import ImcPID, chien, lambda_range, optimal_lambda
from baselines.loop.pid import INTEGRAL, LAST_ERROR, MEMORY_SIZE, pid_law, sampled_gains
from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.boiler.base import BoilerTask
from fbc_envs.tasks.boiler.plant_file import MODEL_FIELDS

MOST_RETUNES = 4
_FEWEST_SAMPLES, _MOST_SAMPLES = 30, 500
_LEAD_IN = 250  # samples from before the alarm, in which the identification's filter settles
# After each attempt that fails the record grows by this factor, up to this many times its first length.
_GROWTH, _LONGEST = 1.4, 8


@kernel
def _hand_over(loop: Record, error: float) -> None:
    """Change to the waiting gains without a bump: the integral takes up the step in the proportional part."""
    loop.pid[INTEGRAL] += (loop.gains[0] - loop.waiting_gains[0]) * error
    for j in range(len(loop.gains)):
        loop.gains[j] = loop.waiting_gains[j]
    loop.hand_over_by = -1
    loop.ewma = loop.ewdev = 0.0


@compiled
def _act(setup: Record, loops: Memory, seen: Array) -> tuple[Array, NDArray[np.intp]]:
    """The fuel for each loop, and the loops that are due for identification."""
    fuel, due = np.empty((len(loops), 1)), np.zeros(len(loops), np.bool_)
    for i in range(len(loops)):
        loop, error = loops[i], seen[i, setup.error_column]
        # What the integral takes up it must later work off, so wait for the error to pass through zero.
        if loop.hand_over_by >= 0 and (error * loop.pid[LAST_ERROR] <= 0 or loop.step >= loop.hand_over_by):
            _hand_over(loop, error)
        fuel[i, 0] = pid_law(loop.gains, loop.pid, error, 0.0, setup.low, setup.high)
        slot = loop.step % len(loop.fuel)
        # The fuel as observed, which is the last period's: something downstream may have changed the demand.
        loop.fuel[slot], loop.temperature[slot] = seen[i, setup.fuel_column], seen[i, setup.temperature_column]
        loop.step += 1
        loop.ewma, loop.ewdev = watch(loop.ewma, loop.ewdev, error, setup.weight)
        alarm = abs(loop.ewma) > setup.ewma_limit or loop.ewdev > setup.ewdev_limit
        if alarm and loop.alarm_step < 0 and loop.step >= loop.next_attempt:
            loop.alarms += 1
            loop.alarm_step, loop.next_attempt = loop.step, loop.step + setup.shortest
        due[i] = loop.alarm_step >= 0 and loop.step >= loop.next_attempt and loop.retunes < MOST_RETUNES
    return fuel, np.flatnonzero(due)


class SelfTuningPID(ImcPID):
    """`self-tuning-pid`. It starts as `imc-pid`.

    Settings: `lambda` until the first retuning; `ewma_limit`, `ewdev_limit` and `alpha` (per second) of the alarm;
    `window`, the seconds from an alarm to the first identification; and `caution`, a factor on each newly optimised λ.

    The state that `predict` returns shows, for each episode, the counts `alarms` and `retunes`, the indicators `ewma`
    and `ewdev`, and the `model` and `lambda_` in use.
    """

    stateless = True
    costly = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, BoilerTask):
            raise InputError(f"self-tuning-pid needs a boiler task, which {task.id} is not")
        site = task.site
        return {
            **super().defaults(task),
            "ewma_limit": EWMA_LIMIT * site.output_scale,
            "ewdev_limit": EWDEV_LIMIT * site.output_scale,
            "alpha": sample_weight(ALPHA, 1 / site.time_scale) if site.time_scale != 1 else ALPHA,
            "window": 100.0 * site.time_scale,
            "caution": 1.0,
        }

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        usual = cls.defaults(task)
        return {
            **super().search_space(task),
            "ewdev_limit": Range(usual["ewdev_limit"] / 4, usual["ewdev_limit"] * 2, log=True),
            "window": Range(0.6 * usual["window"], 4 * usual["window"], log=True),
            "caution": Range(0.2, 2.0, log=True),
        }

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("ewma_limit", "ewdev_limit", "alpha", "window", "caution")
        settings, period = self.settings, self.task.period
        if settings["alpha"] >= 1:
            raise InputError(f"alpha must be below 1, not {settings['alpha']:g}")
        self._window = min(max(round(settings["window"] / period), _FEWEST_SAMPLES), _MOST_SAMPLES)
        slots = (
            -(-(_LONGEST * self._window + _LEAD_IN) // 256) * 256
        )  # Each length is compiled apart, so there are few.
        self._setup = record(
            error_column=self.error_column,
            fuel_column=self.fuel_column,
            temperature_column=self.task.observations.index("bed_temperature"),
            shortest=self._window,
            low=self.low,
            high=self.high,
            weight=sample_weight(settings["alpha"], period),
            ewma_limit=settings["ewma_limit"],
            ewdev_limit=settings["ewdev_limit"],
        )
        self._fresh = record(
            pid=np.zeros(MEMORY_SIZE),
            gains=self.gains,
            waiting_gains=self.gains,
            hand_over_by=-1,
            model={name: getattr(self.task.plant.parameters, name) for name in MODEL_FIELDS},
            lambda_=settings["lambda"],
            ewma=0.0,
            ewdev=0.0,
            alarm_step=-1,
            alarms=0,
            retunes=0,
            step=0,
            next_attempt=0,
            fuel=np.zeros(slots, np.float32),
            temperature=np.zeros(slots, np.float32),
        )

    def peak_sensitivity(self) -> None:
        """Its gains change as it runs."""

    def start(self, seen: Array) -> Memory:
        loops = np.repeat(self._fresh, len(seen))
        loops["pid"] = super().start(seen)
        return loops

    def act(self, seen: Array, memory: Memory) -> Array:
        fuel, due = _act(self._setup[0], memory, seen)
        for episode in due:
            self._try_retuning(memory[episode])
        return fuel

    def _try_retuning(self, loop: Record) -> None:
        period, step = self.task.period, int(loop["step"])
        believed = dataclasses.replace(
            self.task.plant.parameters, **{name: loop["model"][name] for name in MODEL_FIELDS}
        )
        samples = step - int(loop["alarm_step"])
        slots = np.arange(max(step - samples - _LEAD_IN, 0), step) % len(loop["fuel"])
        fuel, temperature = loop["fuel"][slots[1:]].astype(float), loop["temperature"][slots[:-1]].astype(float)
        model = changed_model(believed, fuel, temperature, period, samples)
        if model is None and samples * _GROWTH <= _LONGEST * self._window:
            loop["next_attempt"] = loop["alarm_step"] + int(samples * _GROWTH)
            return
        loop["alarm_step"], loop["next_attempt"] = -1, step + self._window
        if model is None:
            return
        lambda_ = max(self.settings["caution"] * optimal_lambda(model, period), lambda_range(model, period)[0])
        loop["model"] = tuple(getattr(model, name) for name in MODEL_FIELDS)
        loop["lambda_"], loop["waiting_gains"] = lambda_, sampled_gains(*chien(model, lambda_), period)
        loop["retunes"] += 1
        loop["hand_over_by"] = step + self._window
