"""Smith's predictor around `pid-2dof`, which hides the boiler's inverse response from it as well as the dead time."""

from typing import Any

import numpy as np

from baselines.controller import Memory, Range
from baselines.loop.pid_2dof import TwoDegreePID, two_degree_law
from baselines.loop.sampling import Response, frequency_response
from fbc_envs.linear import linearize
from fbc_envs.plants.boiler import burn, furnace_fields, relax, sample, transition
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, record
from fbc_envs.task import Task


@compiled
def _act(laws: Memory, predictors: Memory, loops: Memory, seen: Array) -> Array:
    law, predictor, fuel = laws[0], predictors[0], np.empty((len(loops), 1))
    for i in range(len(loops)):
        loop = loops[i]
        last = seen[i, law.columns.fuel] - loop.first_fuel
        late = burn(loop.furnace, loop.step, last, 0.0)
        loop.release, loop.rise = relax(predictor.lags, loop.release, loop.rise, loop.furnace.gain * last)
        loop.step += 1
        fuel[i, 0] = two_degree_law(law, loop, seen[i], predictor.share * (loop.rise - late))
    return fuel


class SmithPredictor(TwoDegreePID):
    """`smith`: the PID reads the temperature, plus `prediction` times the lead of the model's two lags alone over the
    whole model. At 1 it sees the nominal boiler without dead time and inverse response; at 0 it is `pid-2dof`.
    """

    stateless = True
    hides_delay = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {**super().defaults(task), "prediction": 1.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {**super().search_space(task), "prediction": Range(0.0, 1.6)}

    def prepare(self) -> None:
        super().prepare()
        boiler, period = self.task.plant.parameters, self.task.period
        self._predictor = record(lags=transition(boiler.t1, boiler.t2, 0.0, period), share=self.settings["prediction"])

    def response(self, back: Response) -> tuple[Response, Response]:
        (on_fuel, on_reading), task = super().response(back), self.task
        prompt = linearize(task.plant, parameters={"t3": 0.0, "dead_time": 0.0})
        lead = frequency_response(prompt, task.period, back) - frequency_response(task.model(), task.period, back)
        return on_fuel + on_reading * self.settings["prediction"] * lead, on_reading

    def fields(self) -> dict[str, Any]:
        furnace = furnace_fields(self.task.plant.dead_time, self.task.period)
        return {**super().fields(), "first_fuel": 0.0, "release": 0.0, "rise": 0.0, "step": 0, "furnace": furnace}

    def start(self, seen: Array) -> Memory:
        loops, boiler = super().start(seen), self.task.plant.parameters
        furnace = loops["furnace"][:1].copy().view(np.recarray)
        sample(furnace[0], boiler.gain, boiler.t1, boiler.t2, boiler.t3, boiler.dead_time, self.task.period)
        loops["furnace"], loops["first_fuel"] = furnace, seen[:, self.fuel_column]
        return loops

    def act(self, seen: Array, memory: Memory) -> Array:
        return _act(self.law, self._predictor, memory, seen)
