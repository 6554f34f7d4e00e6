"""What the incinerator tasks share: several outputs held by the rates of as many inputs, at a quadratic cost."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from fbc_envs.linear import LinearModel
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.quadratic import augment

STEAM_DISTURBANCE = -5.0  # t/h; the paper prints no size for that of Fig. 8
RATE_TOLERANCE = 0.02  # of any input's unit, per s, on the paper's two tasks


class Loop(NamedTuple):
    """An output, and the input that a plant with separate loops pairs with it."""

    output: str
    tolerance: float
    """The error that costs 1 a second: Q holds its inverse square."""
    input: str
    low: float
    high: float
    """The actuator's range, by which travel is measured."""


H1 = Loop("h1", 0.05, "feed", 0.0, 14.0)
H2 = Loop("h2", 0.005, "primary_air", 5.0, 40.0)
O2 = Loop("o2", 1.0, "secondary_air", 0.0, 25.0)
STEAM = Loop("steam", 2.0, "hp_air", 0.0, 20.0)


class GrateTask(Task):
    """Errors are output minus set point, as in the paper, and are observed as `<output>_error`."""

    reference = "lqr"
    scenarios: ClassVar[tuple[str, ...]] = ("paper",)
    cost_name = "J"
    cost_unit = "s"
    period = 2.0
    rate_tolerance: ClassVar[float] = RATE_TOLERANCE
    """The rate of a flow that costs 1 a second: R holds its inverse square."""
    loops: ClassVar[tuple[Loop, ...]]
    """In the order of the actions, and of the inputs and outputs of `model`."""

    @abstractmethod
    def model(self) -> LinearModel:
        """The nominal model from the loops' inputs to their outputs."""

    def augmented(self) -> tuple[Array, Array]:
        """The matrices of equation 9, for the state [dx/dt, e] and the actions."""
        return augment(self.model())

    def weights(self) -> tuple[Array, Array]:
        """Q and R of equation 11, which the paper does not print."""
        on_errors = [loop.tolerance**-2 for loop in self.loops]
        return np.diag([0.0] * len(self.plant.states) + on_errors), np.eye(len(self.loops)) / self.rate_tolerance**2

    def configure_loops(self, fastest_feed: float, fastest_air: float, **limits: tuple[float, ...]) -> None:
        """Declare the actions, and a chart of each output (with its `limits`) and input."""
        units = {each.name: each.unit for each in self.plant.inputs}
        self.flows = Signals(*(Signal(loop.input, units[loop.input]) for loop in self.loops))
        fastest = [fastest_feed if flow.name == "feed" else fastest_air for flow in self.flows]
        self.actions = Signals(
            *(
                Signal.spanning(f"{flow.name}_rate", f"{flow.unit}²", -most, most)
                for flow, most in zip(self.flows, fastest, strict=True)
            )
        )
        targets = {loop.output: f"{loop.output}_setpoint" for loop in self.loops}
        setpoints = [Signal(target, self.plant.outputs[name].unit) for name, target in targets.items()]
        self.reported = Signals(*self.plant.outputs, *setpoints, *self.flows)
        self.panels = (
            *(Panel(name, targets.get(name), limits.get(name, ())) for name in self.plant.outputs.names),
            *(Panel(name) for name in self.flows.names),
        )

    def errors(self, suffix: str, bound: float) -> list[Signal]:
        """An observation for each output, in units of its tolerance."""
        outputs = self.plant.outputs
        return [
            Signal(f"{each.output}_{suffix}", outputs[each.output].unit, 0, each.tolerance, bound)
            for each in self.loops
        ]
