"""What power plants run: load curves, a PI on the flue gas's O₂, and slow trims from the other instruments."""

import math

import numpy as np

from baselines.cfb.load_curves import cfb_task
from baselines.controller import Controller, Memory, Range
from fbc_envs import cfb
from fbc_envs.plants.cfb import Cfb
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, interned, record
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.base import CURVE_LOADS, at_load, load_place
from fbc_envs.tasks.cfb.optimum import AIR_PER_COAL

MOST_BIAS = 2.0  # points of O₂, by which CO and NO together may move the set point
TEMPERATURE, CO, NO, O2, AIR, SHARE = range(6)  # columns of the curves; the first four are the observation's too
_LOOP = np.dtype([(name, float) for name in ("hotter", "more_co", "more_no", "integral")])

# The defaults where movement is free, and where it is charged; and how far a study goes from them, either way.
_BRISK = {
    **{"kp": 0.1, "ti": 500.0, "filter": 600.0, "o2_low": 0.0, "o2_high": 0.4},
    **{"o2_by_co": 0.0, "o2_by_no": -2.8, "share_by_temperature": 0.0005, "share_by_no": -0.07},
}
_CALM = {
    **{"kp": 0.004, "ti": 180.0, "filter": 2000.0, "o2_low": 0.1, "o2_high": 1.4},
    **{"o2_by_co": 1.0, "o2_by_no": -2.5, "share_by_temperature": 0.0, "share_by_no": -0.15},
}
_REACH = {"o2_low": 1, "o2_high": 1, "o2_by_co": 1, "o2_by_no": 1.8, "share_by_temperature": 0.001, "share_by_no": 0.1}


@kernel
def log_ratio(reading: float, expected: float) -> float:
    """Of two concentrations in ppm. Below 1 ppm an analyser shows nothing."""
    return math.log(max(reading, 1.0) / max(expected, 1.0))


@compiled
def _steer(setups: Memory, loops: Memory, seen: Array) -> Array:
    setup, air = setups[0], np.empty((len(loops), 2))
    for i in range(len(loops)):
        loop, curves, coal = loops[i], setup.curves, seen[i, setup.coal_column]
        loop.hotter += setup.following * (seen[i, TEMPERATURE] - at_load(curves, TEMPERATURE, coal) - loop.hotter)
        loop.more_co += setup.following * (log_ratio(seen[i, CO], at_load(curves, CO, coal)) - loop.more_co)
        loop.more_no += setup.following * (log_ratio(seen[i, NO], at_load(curves, NO, coal)) - loop.more_no)

        bias = min(max(setup.o2_by_co * loop.more_co + setup.o2_by_no * loop.more_no, -MOST_BIAS), MOST_BIAS)
        error, on_curve = at_load(curves, O2, coal) + bias - seen[i, O2], at_load(curves, AIR, coal)
        integral = loop.integral + setup.kp * setup.period / setup.ti * error
        loop.integral = min(max(integral, AIR_PER_COAL[0] - on_curve), AIR_PER_COAL[1] - on_curve)
        air[i, 0] = on_curve + loop.integral + setup.kp * error
        # The bed comes near its temperature limit only at high load.
        cooling = setup.share_by_temperature * load_place(coal) * loop.hotter
        air[i, 1] = at_load(curves, SHARE, coal) + cooling + setup.share_by_no * loop.more_no
    return air


class OxygenTrim(Controller):
    """`o2-trim`: air per coal holds the O₂ at a set point that CO and NO bias; NO and the bed's heat trim the share.

    Each reading counts from what the nominal plant shows on its load curves, CO and NO as logarithms. It does not
    probe, and never reads K.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return dict(_CALM if task.movement_weight else _BRISK)

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        defaults = cls.defaults(task)
        factors = {name: Range.around(defaults[name], 5) for name in ("kp", "ti", "filter")}
        rest = {
            name: Range(round(defaults[name] - by, 4), round(defaults[name] + by, 4)) for name, by in _REACH.items()
        }
        return factors | rest

    def prepare(self) -> None:
        task, settings = cfb_task(self.task), self.settings
        self.require_positive("kp", or_zero=True)
        self.require_positive("ti", "filter")
        air, share = task.curves.T
        nominal = cfb.steady_state(air * CURVE_LOADS, share, CURVE_LOADS, vars(task.plant.parameters))
        nominal["o2"] += np.linspace(settings["o2_low"], settings["o2_high"], len(CURVE_LOADS))
        self._setup = record(
            **settings,
            curves=np.column_stack([*(nominal[name] for name in Cfb.outputs.names), air, share]),
            coal_column=task.observations.index("coal"),
            period=task.period,
            following=-math.expm1(-task.period / settings["filter"]),
        )

    def start(self, seen: Array) -> Memory:
        return interned(np.zeros(len(seen), _LOOP))

    def act(self, seen: Array, memory: Memory) -> Array:
        return _steer(self._setup, memory, seen)
