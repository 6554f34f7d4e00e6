"""A user's model as a `Plant`, with parameters for its gains, its pace and its dead time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.plants.parameters import Parameters, parameter
from fbc_envs.plants.plant import Input, Plant
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.runtime.signals import Signal, Signals
from fbc_envs.tasks.model.equations import DEAD_TIME, DONE, GAINS, TIME_SCALE, Physics, fill_line, send
from fbc_envs.tasks.model.specification import Specification, gain_names, nominal_parameters
from fbc_envs.tasks.model.steady import Point, listed, under

MAX_DEAD_PERIODS = 2000


def check_dead_time(seconds: float, period: float) -> None:
    """Refuse a dead time of more than `MAX_DEAD_PERIODS` periods."""
    if seconds > MAX_DEAD_PERIODS * period:
        raise InputError(
            f"a dead time of {seconds:g} s is over the limit of {MAX_DEAD_PERIODS:,} periods of {period:g} s: "
            "lengthen the period"
        )


@functools.cache
def _stepping(physics: Physics) -> Callable[..., None]:
    prepare, move, read = physics

    def respond(model: Record, plant: Record, before: Array, after: Array, period: float, outputs: Array) -> None:
        prepare(model, plant, period)
        for source in range(len(before)):
            fill_line(model, plant, source, before[source])
        for step in range(-1, len(outputs) - 1):
            if step >= 0:
                for source in range(len(after)):
                    send(model, plant, source, step, after[source])
                if move(model, plant, step, period) != DONE:
                    return
            read(model, plant, step, outputs[step + 1])

    return compiled(respond)


class ModelPlant(Plant[Any]):
    """The plant of a task from `from_model`. A subclass for each model holds its `specification`."""

    specification: ClassVar[Specification]
    source = "the user's own model"

    @functools.cached_property
    def vector(self) -> Array:
        """The parameters in the order of the kernels."""
        nominal = nominal_parameters(self.specification.equations, self.specification.reach.inputs)
        return np.array([*{**nominal, **vars(self.parameters)}.values()])

    @property
    def gains(self) -> Array:
        """The factor on each input's effect."""
        return self.vector[GAINS : GAINS + len(self.inputs)]

    @property
    def own(self) -> Array:
        """The parameters of the user's function."""
        return self.vector[GAINS + len(self.inputs) :]

    @property
    def dead_time(self) -> Any:
        """The dead time in s: a number, or an array (output, input) where the pairs differ."""
        nominal, longest = self.specification.equations.dead_time, float(self.vector[DEAD_TIME])
        return nominal * (longest / nominal.max()) if np.ptp(nominal) else longest

    def acting(self, inputs: Array) -> Array:
        """What the equations receive for these inputs, after the gains."""
        start = self.specification.equations.start_input
        return start + self.gains * (inputs - start)

    def holding(self, outputs: Array) -> Point:
        """The steady state with these outputs, or an `InputError` if the inputs cannot hold it."""
        given, start = self.specification, self.specification.equations.start_input
        reach = given.reach._replace(limits=self.acting(given.reach.limits.T).T)
        state, acting = reach.hold(given.equations, self.own, given.rest, outputs)
        return Point(state, start + (acting - start) / self.gains)

    def rest(self, inputs: Array) -> Array:
        equations = self.specification.equations
        found = under(equations, self.own, Point(equations.start_state, self.acting(inputs)))
        if found is None:
            raise InputError(f"the model has no steady state at {listed(self.specification.reach.inputs, inputs)}")
        return found

    def rates(self, state: Array, inputs: Array) -> Array:
        if self.specification.equations.discrete:
            raise InputError("a discrete model has no rates: task.model() gives its matrices and its period")
        return self.specification.equations.rates(state, self.acting(inputs), self.own) / self.vector[TIME_SCALE]

    def measure(self, state: Array, inputs: Array) -> Array:
        return self.specification.equations.measure(state, self.acting(inputs))

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        equations, longest, state = self.specification.equations, self.vector[DEAD_TIME], self.rest(before)
        if equations.discrete and period != self.period:
            raise InputError(f"a discrete model runs only at its own period of {self.period:g} s")
        check_dead_time(longest, period)
        start = {"parameters": self.vector, "state": equations.carried(state, self.acting(before))}
        fields = {**equations.fields(longest, period), **start}
        both = record(model=equations.constants(), plant=fields)[0]
        outputs = np.full((steps + 1, len(self.outputs)), np.nan)
        _stepping(equations.physics)(both["model"], both["plant"], before, after, period, outputs)
        return outputs

    def caveats(self, outputs: Array, period: float) -> tuple[int, list[str]]:
        finite = np.isfinite(outputs).all(axis=1)
        if finite.all():
            return len(outputs), []
        rows = int(finite.argmin())
        return rows, [f"the model ran away, gave a NaN or became too stiff after {period * (rows - 1):g} s"]


def _parameters(given: Specification) -> Parameters:
    nominal = nominal_parameters(given.equations, given.reach.inputs)
    fields = {name: parameter(value, "-", "assumed", "the model's own parameter") for name, value in nominal.items()}
    fields["time_scale"] = parameter(1.0, "-", "assumed", "factor on every time constant", at_least=1e-3, at_most=1e3)
    most = MAX_DEAD_PERIODS * given.period
    fields["dead_time"] = parameter(nominal["dead_time"], "s", "assumed", "longest dead time", at_least=0, at_most=most)
    for name in gain_names(given.reach.inputs):
        fields[name] = parameter(1.0, "-", "assumed", "factor on the input's effect", above=0, at_most=1e3)
    if given.equations.discrete:
        del fields["time_scale"]
    declared = [(name, float, field) for name, field in fields.items()]
    return dataclasses.make_dataclass("ModelParameters", declared, bases=(Parameters,), frozen=True)()


def plant_class(given: Specification) -> type[ModelPlant]:
    """The class of this model's plant."""
    name, reach = given.id.rpartition("/")[2].removesuffix("-v0"), given.reach
    starts = zip(reach.inputs, given.equations.start_input.tolist(), reach.limits.tolist(), strict=True)
    attributes = {
        "specification": given,
        "name": given.id.removesuffix("-v0"),
        "title": f"the model {name}",
        "period": given.period,
        "seconds": given.period * given.steps,
        "nominal": _parameters(given),
        "inputs": tuple(Input(each, given.units[each], start, *ends) for each, start, ends in starts),
        "states": Signals(*(Signal(each, given.units.get(each, "-")) for each in given.equations.states)),
        "outputs": Signals(*(Signal(each, given.units[each]) for each in reach.outputs)),
    }
    return type("ModelPlant", (ModelPlant,), attributes)
