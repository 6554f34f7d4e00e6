"""Szentannai's extremum control (sections 6 and 7): the gradient is the static gain of an ARX model of the cost."""

import hashlib

import numpy as np

from baselines.cfb.arx import Arx
from baselines.cfb.gradient_search import PERIOD_RATIOS, Seeker
from baselines.controller import Memory, Range
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

# 1024 random signs for each input, the same in every episode and on every platform.
_SIGNS = 2.0 * np.unpackbits(np.frombuffer(hashlib.shake_128(b"probe").digest(256), np.uint8)).reshape(-1, 2) - 1
_LAG_SHARES = (1 / 6, 1.0, 1.0)  # of `lag`: the analysers and the solids' mixing, then the char and the bed's heat
_LEAST_DENOMINATOR = 0.3


class ExtremumSeeking(Seeker):
    """`extremum-seeking`: each input carries a flat sawtooth and a small random binary signal."""

    stateless = True
    model_inputs = 3  # The load is the third, so that a ramp is not put down to the trims.
    per_episode = ("_setup", "_periods", "_binary_share", "model")
    """For `baselines.joining`."""

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {
            **{"across_gain": 6.0, "across_speed": 3.5, "across_probe": 0.2},
            **{"along_gain": 3.0, "along_speed": 0.5, "along_probe": 0.18},
            **{"period": 9000.0, "washout": 360.0, "surprise": 0.04, "spread": 0.3, "ramp_caution": 5.0},
            **{"binary_share": 0.1, "memory": 1400.0, "lag": 1200.0, "output_ridge": 0.012, "input_ridge": 0.001},
        }

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        ridge = Range(1e-5, 1.0, log=True)
        return {
            **super().search_space(task),
            "binary_share": Range(0.01, 2.0, log=True),
            "memory": Range(240.0, 10000.0, log=True),
            "lag": Range(300.0, 5000.0, log=True),
            "output_ridge": ridge,
            "input_ridge": ridge,
        }

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("memory", "lag", "output_ridge", "input_ridge")
        self.require_positive("binary_share", or_zero=True)
        self._periods = self.settings["period"] * PERIOD_RATIOS[None]
        self._binary_share = np.array([[self.settings["binary_share"]]])
        self.model = Arx(
            inputs=self.model_inputs,
            poles=tuple(self.kept(share * self.settings["lag"]) for share in _LAG_SHARES),
            forgetting=self.kept(self.settings["memory"]),
            output_ridge=self.settings["output_ridge"],
            input_ridge=self.settings["input_ridge"],
            least_denominator=_LEAST_DENOMINATOR,
        )

    def estimator_layout(self) -> np.dtype[np.void]:
        return self.model.layout

    def probe(self, samples: Array) -> Array:
        turns = samples[:, None] * self.sample_seconds / self._periods
        sawtooth = 2 * ((turns + 0.5) % 1) - 1
        return sawtooth + self._binary_share * _SIGNS[samples.astype(int) % len(_SIGNS)]

    def gradient(self, estimator: Memory, samples: Array, deviations: Array, weight: Array) -> Array:
        self.model.update(estimator, deviations[:, 1 : 1 + self.model_inputs], deviations[:, 0], weight)
        return self.model.static_gains(estimator)[:, :2]
