"""A task written as kernels, for what `fbc_envs.from_model` cannot express: a kiln is held against an unknown draught.

fbc bench examples/kiln.py:KilnHold --policy examples/kiln.py:Proportional
"""

import numpy as np

import baselines
from fbc_envs.authoring import Input, Kernels, Outcome, Panel, Plant, Signal, Signals, Task, kernel, normal, uniform

LAG = 100.0  # s


class Kiln(Plant):
    """Only `fbc simulate` and `linearize` need a plant."""

    title, inputs, states = "a kiln", (Input("heat", "K", 0.0),), Signals(Signal("rise", "K"))

    def rates(self, state, inputs):
        return (inputs - state) / LAG


@kernel
def begin(setup, episode):
    episode.hidden.draught = uniform(episode.key, 0, 0, -20.0, 20.0)
    episode.hidden.rise = episode.measured = episode.heat = 0.0


@kernel
def advance(setup, episode):
    hidden, travel = episode.hidden, abs(episode.action[0] - episode.heat) / 100
    episode.heat = episode.action[0]
    hidden.rise -= (episode.heat + hidden.draught - hidden.rise) * np.expm1(-setup.period / LAG)
    episode.measured = hidden.rise + 0.1 * normal(episode.key, 1, episode.step)
    return Outcome(hidden.rise**2 * setup.period, travel, False, False)


@kernel
def observe(setup, episode):
    return episode.measured, episode.heat


@kernel
def report(setup, episode):
    return episode.hidden.rise, episode.heat


class KilnHold(Task):
    """Hold a kiln against a draught."""

    id, plant_class, period, steps, reward_scale = "mine/KilnHold-v0", Kiln, 1.0, 300, 10.0
    kernels = Kernels(begin, advance, observe, report)
    actions = Signals(Signal.spanning("heat", "K", -50, 50))
    observations = reported = Signals(Signal("rise", "K", scale=10), *actions)
    panels = (Panel("rise", title="temperature rise"), Panel("heat"))

    def state(self):
        return {"measured": 0.0, "heat": 0.0, "hidden": {"rise": 0.0, "draught": 0.0}}


class Proportional(baselines.Controller):
    @classmethod
    def defaults(cls, task):
        return {"gain": 5.0}

    @classmethod
    def search_space(cls, task):
        return {"gain": baselines.Range(1, 100, log=True)}

    def act(self, observations, memory):
        return -self.settings["gain"] * observations[:, [self.task.observations.index("rise")]]


if __name__ == "__main__":
    print(Proportional(KilnHold()))
