"""The usual extremum seeking: a sine on each input, and the cost's answer multiplied by it."""

import numpy as np

from baselines.cfb.gradient_search import PERIOD_RATIOS, Seeker
from baselines.controller import Memory, Range
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task


class SineExtremumSeeking(Seeker):
    """`extremum-seeking-sine`: washout, demodulation with a phase lag for each input, and a low-pass filter."""

    stateless = True
    per_episode = ("_setup", "_phases", "_per_sample", "_smoothing")
    """For `baselines.joining`."""

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {
            **{"across_gain": 8.0, "across_speed": 2.0, "across_probe": 0.4},
            **{"along_gain": 1.5, "along_speed": 0.25, "along_probe": 0.2},
            **{"period": 14000.0, "washout": 600.0, "surprise": 0.17, "spread": 0.3, "ramp_caution": 5.0},
            **{"smoothing": 330.0, "across_phase": -0.6, "along_phase": 0.2},
        }

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        phase = Range(-2.0, 2.0)
        filters = {"smoothing": Range(60.0, 6000.0, log=True), "across_phase": phase, "along_phase": phase}
        return {**super().search_space(task), **filters}

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("smoothing", "across_probe", "along_probe")
        self._phases = np.array([[self.settings["across_phase"], self.settings["along_phase"]]])
        self._per_sample = 2 * np.pi * self.sample_seconds / (self.settings["period"] * PERIOD_RATIOS[None])
        self._smoothing = np.array([[1 - self.kept(self.settings["smoothing"])]])

    def estimator_layout(self) -> np.dtype[np.void]:
        return np.dtype([("product", float, 2)])

    def probe(self, samples: Array) -> Array:
        return np.sin(samples[:, None] * self._per_sample)

    def gradient(self, estimator: Memory, samples: Array, deviations: Array, weight: Array) -> Array:
        product = (weight * deviations[:, 0])[:, None] * np.sin(samples[:, None] * self._per_sample - self._phases)
        estimator["product"] += self._smoothing * (product - estimator["product"])
        return 2 * estimator["product"] / self._setup["amplitudes"]
