"""A plant and a task of your own: a kiln's temperature is held against an unknown draught.

fbc bench examples/kiln.py:KilnHold --policy examples/kiln.py:Proportional
fbc tune examples/kiln.py:KilnHold examples/kiln.py:Proportional --trials 20
"""

from dataclasses import dataclass

import numpy as np

import baselines
import fbc_envs
from fbc_envs.authoring import (
    Input,
    Kernels,
    Outcome,
    Panel,
    Parameters,
    Plant,
    Signal,
    Signals,
    Task,
    kernel,
    normal,
    parameter,
    uniform,
)


@dataclass(frozen=True)
class KilnParameters(Parameters):
    lag: float = parameter(100.0, "s", "assumed", "thermal time constant", above=0)


@kernel
def heated(kiln, rise, heat, seconds):
    return heat + (rise - heat) * np.exp(-seconds / kiln.lag)


class Kiln(Plant):
    name, title, source, period, seconds = "kiln", "a kiln", "an example", 1.0, 500.0
    nominal = KilnParameters()
    inputs = (Input("heat", "K", 0.0),)
    states = outputs = Signals(Signal("rise", "K"))

    def rest(self, inputs):
        return inputs.copy()

    def rates(self, state, inputs):
        return (inputs - state) / self.parameters.lag

    def measure(self, state, inputs):
        return state.copy()

    def respond(self, before, after, period, steps):
        return heated(self.parameters, before, after, period * np.arange(steps + 1)[:, None])


@kernel
def begin(setup, episode):
    episode.hidden.draught = uniform(episode.key, 0, 0, -20.0, 20.0)
    episode.hidden.rise = episode.measured = episode.heat = 0.0


@kernel
def advance(setup, episode):
    hidden, travel = episode.hidden, abs(episode.action[0] - episode.heat) / 100
    episode.heat = episode.action[0]
    hidden.rise = heated(setup.kiln, hidden.rise, episode.heat + hidden.draught, setup.period)
    episode.measured = hidden.rise + 0.1 * normal(episode.key, 1, episode.step)
    return Outcome(hidden.rise**2 * setup.period, travel, False, False)


@kernel
def observe(setup, episode):
    return episode.measured, episode.heat


@kernel
def report(setup, episode):
    return episode.hidden.rise, episode.heat


class KilnHold(Task):
    id, summary, reference = "mine/KilnHold-v0", "Hold a kiln against a draught.", "hold"
    plant_class, kernels = Kiln, Kernels(begin, advance, observe, report)

    def configure(self):
        self.period, self.steps = 1.0, 300
        self.cost_name, self.cost_unit, self.reward_scale = "ISE", "K² s", 10.0
        self.actions = Signals(Signal.spanning("heat", "K", -50, 50))
        self.observations = self.reported = Signals(Signal("rise", "K", scale=10), *self.actions)
        self.panels = (Panel("rise"), Panel("heat"))

    def setup(self):
        return {"kiln": self.plant.parameters}

    def state(self):
        return {"measured": 0.0, "heat": 0.0, "hidden": {"rise": 0.0, "draught": 0.0}}


class Proportional(baselines.Controller):
    @classmethod
    def defaults(cls, task):
        return {"gain": 5.0}

    @classmethod
    def search_space(cls, task):
        return {"gain": baselines.Range(1, 100, log=True)}

    def act(self, seen, memory):
        return -self.settings["gain"] * seen[:, [self.task.observations.index("rise")]]


if __name__ == "__main__":
    task = KilnHold(split="validation")
    for policy in (baselines.make("hold", task), Proportional(task)):
        print(policy, f"ISE {fbc_envs.evaluate(policy, task).cost.mean():.0f} K² s")
