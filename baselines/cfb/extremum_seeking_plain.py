"""Szentannai's extremum control as printed (section 7 and Bild 9), with nothing added to help it."""

import math

import numpy as np

from baselines.cfb.extremum_seeking import ExtremumSeeking
from baselines.cfb.gradient_search import Search
from baselines.controller import Range
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.base import CURVE_LOADS

UNITS = np.array([0.1, 0.05])  # Nm³/kg and primary share; they only scale the ARX model's regressors


class PlainExtremumSeeking(ExtremumSeeking):
    """`extremum-seeking-plain`: each trim integrates the static gain of a two-input ARX model of K, times a gain.

    Every sample counts alike, a move has no limit but the actuator's range, and one trim serves all loads. The probes
    are in Nm³/kg and in primary share, and the gains in their squares per hour and unit of K.
    """

    stateless = True
    model_inputs = 2

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {
            **{"air_gain": 0.03, "share_gain": 0.001, "air_probe": 0.015, "share_probe": 0.003},
            **{"period": 2400.0, "washout": 160.0, "memory": 1000.0},
            **{"binary_share": 0.1, "lag": 1200.0, "output_ridge": 0.012, "input_ridge": 0.001},
        }

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        defaults = cls.defaults(task)
        gains = {name: Range.around(defaults[name], 30) for name in ("air_gain", "share_gain")}
        others = ("air_probe", "share_probe", "period", "washout", "memory")
        return {**gains, **{name: Range.around(defaults[name], 8) for name in others}}

    def search(self) -> Search:
        self.require_positive("air_gain", "share_gain", "air_probe", "share_probe", or_zero=True)
        probes, gains = (
            np.array([self.settings[f"air_{kind}"], self.settings[f"share_{kind}"]]) for kind in ("probe", "gain")
        )
        return Search(
            directions=np.tile(np.diag(UNITS), (len(CURVE_LOADS), 1, 1)),
            amplitudes=probes / UNITS,
            gains=gains / UNITS**2,
            speeds=np.full(2, math.inf),
            logarithm=False,
            surprise=math.inf,
            ramp_caution=0.0,
            spread=1.0,
        )
