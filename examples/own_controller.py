"""A controller of your own, which can be ranked and tuned like the shipped ones.

fbc bench BoilerServo --policy examples/own_controller.py:LeakyPI
fbc tune BoilerServo examples/own_controller.py:LeakyPI --trials 50
"""

import numpy as np

import baselines
import fbc_envs


class LeakyPI(baselines.Controller):
    """A PI whose integral is a lagged copy of the fuel, so that it cannot wind up."""

    stateless = True  # All that it remembers is in `memory`.

    @classmethod
    def defaults(cls, task):
        return {"kp": 0.03, "ti": 250.0}

    @classmethod
    def search_space(cls, task):
        return {"kp": baselines.Range(0.003, 0.3, log=True), "ti": baselines.Range(50, 2000, log=True)}

    def prepare(self):
        self.error, self.fuel = (self.task.observations.index(name) for name in ("error", "fuel"))

    def start(self, observations):
        return observations[:, [self.fuel]]

    def act(self, observations, memory):
        memory += (observations[:, [self.fuel]] - memory) * -np.expm1(-self.task.period / self.settings["ti"])
        return memory + self.settings["kp"] * observations[:, [self.error]]


if __name__ == "__main__":
    for policy in (LeakyPI("BoilerServo"), baselines.make("imc-pid", "BoilerServo")):
        print(policy, f"ISE {fbc_envs.evaluate(policy, 'BoilerServo').cost.mean():.0f} K² s")
