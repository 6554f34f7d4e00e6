"""What the extremum seekers share: trims on the load curves that move down an estimated gradient of the cost."""

from abc import abstractmethod

import numpy as np

from baselines.controller import Controller, Memory, Range
from baselines.load_curves import cfb_task, load_share, on_curves
from fbc_envs import cfb
from fbc_envs.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.cfb import CURVE_LOADS, CfbTask
from fbc_envs.tasks.cfb_load_follow import CfbLoadFollow

SAMPLE_STEPS = 4  # periods whose readings are averaged into one sample
HOUR = 3600.0
PERIOD_RATIOS = np.array([0.618, 1.0])  # of the two probes, which then share no harmonic
UNIT_RISE = 0.1  # of ln K, one unit away from the nominal optimum
LONGEST_UNITS = 0.3, 0.15  # Nm³/kg across the valley, primary share along it; for limits that leave the cost flat
USUAL_RAMP, RECOVERY = 0.004, 300.0  # kg/s², s
_BY_DIRECTION = {
    "across_gain": Range(1.0, 100.0, log=True),
    "across_speed": Range(0.5, 20.0, log=True),
    "across_probe": Range(0.03, 1.5, log=True),
    "along_gain": Range(0.1, 30.0, log=True),
    "along_speed": Range(0.02, 5.0, log=True),
    "along_probe": Range(0.01, 1.0, log=True),
}


def valley_directions(task: CfbTask) -> Array:
    """For each of `CURVE_LOADS`, a unit across the cost's valley and a unit along it, as (air per coal, share).

    More primary air does much what more air does, so the minimum lies in a narrow, slanting valley, and a plain
    gradient step would zigzag. In these two directions the nominal ln K is a round bowl.
    """
    nudge, offsets = 0.003, np.array([-1.0, 0.0, 1.0])
    air, share = task.curves.T[:, :, None, None]
    coal = CURVE_LOADS[:, None, None]
    inputs = (air + nudge * offsets[:, None]) * coal, share + nudge * offsets, coal
    bowl = np.log(cfb.steady_cost(*inputs, vars(task.plant.parameters), vars(task.limits)) + 1e-300) / nudge**2
    least_air, least_share = 2 * UNIT_RISE / np.square(LONGEST_UNITS)
    by_air, by_share = np.maximum(bowl[:, :, 1] @ [1, -2, 1], least_air), bowl[:, 1, :] @ [1, -2, 1]
    mixed = bowl @ offsets @ offsets / 4
    across = np.sqrt(2 * UNIT_RISE / by_air)
    along = np.sqrt(2 * UNIT_RISE / np.maximum(by_share - mixed**2 / by_air, least_share))
    return np.array([[across, 0 * across], [-mixed / by_air * along, along]]).transpose(2, 0, 1)


class Seeker(Controller):
    """Air = load curves + trim + probe. After each sample the trim moves against the gradient of ln K.

    Probes, gradients and moves count in the units of `valley_directions`. The trim is a straight line over the load,
    so what was found at one load is still there after a ramp and back. Samples count for less during a ramp and while
    the furnace recovers from it.
    """

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        space = {
            **_BY_DIRECTION,
            "period": Range(600.0, 40000.0, log=True),
            "washout": Range(40.0, 5000.0, log=True),
            "surprise": Range(0.002, 2.0, log=True),
        }
        ramps = {"spread": Range(0.0, 1.0), "ramp_caution": Range(0.1, 100.0, log=True)}
        return {**space, **ramps} if isinstance(task, CfbLoadFollow) else space

    def prepare(self) -> None:
        settings, index = self.settings, self.task.observations.index
        self.require_positive(*_BY_DIRECTION, "spread", "ramp_caution", or_zero=True)
        self.require_positive("period", "washout", "surprise")
        self.sample_seconds = SAMPLE_STEPS * self.task.period
        self._directions = valley_directions(cfb_task(self.task))
        self._cost, self._ramp = index("log_cost"), index("coal_rate")
        self._applied = [index(name) for name in self.task.actions.names]
        gains, speeds, self.amplitudes = (
            np.array([settings[f"across_{kind}"], settings[f"along_{kind}"]]) for kind in ("gain", "speed", "probe")
        )
        self._gains, self._longest = gains * self.sample_seconds / HOUR, speeds * self.sample_seconds / HOUR

    def kept(self, seconds: float) -> float:
        """What a lag of `seconds` keeps from one sample to the next."""
        return float(np.exp(-self.sample_seconds / seconds))

    @abstractmethod
    def estimator_layout(self) -> np.dtype[np.void]:
        """The gradient estimator's memory for one episode, which starts as zeros."""

    @abstractmethod
    def probe(self, samples: Array) -> Array:
        """The test signal (episode, direction), of amplitude 1, during the sample with this number."""

    @abstractmethod
    def gradient(self, estimator: Memory, samples: Array, deviations: Array, weight: Array) -> Array:
        """Take in one sample's deviations of ln K, the two trims and the load; give d(ln K) per unit of each trim."""

    def start(self, seen: Array) -> Memory:
        scalars = [("steps", np.int64), ("unrest", float)]
        vectors = [("curves", float, 2), ("gradient", float, 2), ("sums", float, 4), ("level", float, 4)]
        memory = np.zeros(
            len(seen), [*scalars, *vectors, ("trims", float, (2, 2)), ("estimator", self.estimator_layout())]
        )
        memory["curves"] = on_curves(self.task, seen)
        memory["level"] = self._signals(seen, memory["curves"])
        memory["trims"] = memory["level"][:, None, 1:3]  # It takes over without a bump.
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        steps, load, curves = memory["steps"], load_share(self.task, seen), on_curves(self.task, seen)
        ends = np.column_stack([1 - load, load])[:, :, None]
        directions = self._directions[np.rint(np.clip(load, 0, 1) * (len(CURVE_LOADS) - 1)).astype(int)]
        memory["sums"] += self._signals(seen, memory["curves"]) * (steps > 0)[:, None]
        memory["unrest"] += (np.abs(seen[:, self._ramp]) / USUAL_RAMP - memory["unrest"]) * self.task.period / RECOVERY
        due = (steps > 0) & (steps % SAMPLE_STEPS == 0)
        if due.any():
            memory[due] = self._after_sample(memory[due], ends[due], curves[due], directions[due])
        probe = (self.amplitudes * self.probe(steps // SAMPLE_STEPS))[:, :, None] * directions
        memory["steps"] += 1
        memory["curves"] = curves
        return curves + (ends * memory["trims"] + probe).sum(axis=1)

    def _signals(self, seen: Array, curves: Array) -> Array:
        """ln K, the two trims that were really applied on these curves, and the load."""
        return np.column_stack([seen[:, self._cost], seen[:, self._applied] - curves, load_share(self.task, seen)])

    def _after_sample(self, memory: Memory, ends: Array, curves: Array, directions: Array) -> Memory:
        settings, actions = self.settings, self.task.actions
        deviations = memory["sums"] / SAMPLE_STEPS - memory["level"]
        memory["sums"] = 0.0
        memory["level"] += (1 - self.kept(settings["washout"])) * deviations
        deviations[:, 1:3] = np.linalg.solve(directions.mT, deviations[:, 1:3, None])[:, :, 0]
        # A cost that moves much more than the probe can move it is being moved by something else.
        doubt = (deviations[:, 0] / settings["surprise"]) ** 2 + (settings["ramp_caution"] * memory["unrest"]) ** 2
        finished = memory["steps"] // SAMPLE_STEPS - 1
        memory["gradient"] = self.gradient(memory["estimator"], finished, deviations, 1 / (1 + doubt))

        units = np.clip(-self._gains * memory["gradient"], -self._longest, self._longest)
        # Stop at the actuators' limits; a trim that a ramp has carried past one may only come back.
        air, move = curves + (ends * memory["trims"]).sum(axis=1), (units[:, :, None] * directions).sum(axis=1)
        move = np.clip(move, np.minimum(actions.low - air, 0.0), np.maximum(actions.high - air, 0.0))
        # Each end of the line takes a part, such that the trim at the present load makes the whole move.
        parts = ends + settings["spread"] * (1 - ends)
        memory["trims"] += parts / (parts * ends).sum(axis=1, keepdims=True) * move[:, None, :]
        return memory
