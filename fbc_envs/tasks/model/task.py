"""The task on a user's model: its signals, its cost and its records."""

import functools
import math
import pkgutil
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Task
from fbc_envs.tasks.loop import step_cost
from fbc_envs.tasks.loop_quiet import MOST_CASES, SingleLoop
from fbc_envs.tasks.model.kernels import kernels
from fbc_envs.tasks.model.plant import ModelPlant, plant_class
from fbc_envs.tasks.model.specification import Specification, nominal_parameters

OUTPUT_SUFFIXES = ("", "_setpoint", "_error", "_integral", "_rise")
INPUT_SUFFIXES = ("", "_mean", "_disturbance")
SHIFTED_ERROR, SHIFTED_DISTURBANCE = 2.0, 1.5
"""On `shift`, parameters are off by between one and this many uncertainties, and disturbances are this much larger."""
_BOUND, _INTEGRAL_BOUND, _USUAL_ERROR = 20.0, 3.0, 0.3  # in scales


class _BestDefault:
    """The reference, chosen when it is first asked for, since that takes playing the candidates."""

    chooser = "baselines.generic.reference:best_default"

    def __get__(self, task: object, kind: "type[ModelTask]") -> str:
        kind.reference = pkgutil.resolve_name(self.chooser)(kind())
        return kind.reference


class ModelTask(Task):
    """A task from `from_model`. A subclass for each model holds its `specification`."""

    specification: ClassVar[Specification]
    plant: ModelPlant
    controller_family = "generic"
    described_by = "fbc_envs.tasks.model.description:ModelDescription"
    default_options = MappingProxyType({"cost": "ise"})

    @property
    def is_quiet(self) -> bool:
        """Only a single loop has a quiet form."""
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return _made_again, (self.specification, self.arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> "ModelTask":
        return type(self)(**self.arguments)

    def configure(self) -> None:
        given, cost = self.specification, self.options["cost"]
        if cost not in ("ise", "iae"):
            raise nearest("cost", cost, ("ise", "iae"))
        inputs, limits, outputs, _ = given.reach
        self.period, self.steps = given.period, given.steps
        self.movement = given.movement
        """The weight of the inputs' squared moves in the cost, each move in half of its input's range."""
        self.response_time = given.scales.response_time
        """Seconds in which the plant can follow a set point, with its dead time."""
        self.ordinary_faults = {"stroke_time": float(f"{min(self.response_time / 4, 86_400):.2g}")}
        """The sizes for `fbc stress` of those faults that depend on the plant's pace."""
        self.kernels = kernels(given.equations.physics, self.is_quiet)
        self.cost_name, self.cost_unit = f"scaled {cost.upper()}" + " + movement" * bool(given.movement), "s"
        self.reward_scale = self._cost_of(np.full(len(outputs), _USUAL_ERROR))
        ends = zip(inputs, limits.tolist(), strict=True)
        self.actions = self.actuators = Signals(*(Signal.spanning(name, given.units[name], *end) for name, end in ends))
        self.sensors = dict(zip(outputs, (given.noise * (not self.is_quiet)).tolist(), strict=True))
        measured, setpoints, *derived = zip(*map(self._output_signals, range(len(outputs))), strict=True)
        means = (Signal(f"{each.name}_mean", each.unit, each.centre, each.scale, 1.0) for each in self.actions)
        self.observations = Signals(
            *measured, *setpoints, *(s for kind in derived for s in kind), *self.actions, *means
        )
        disturbances = (Signal(f"{each.name}_disturbance", each.unit) for each in self.actions)
        self.reported = Signals(*measured, *setpoints, *self.actions, *disturbances)
        self.report_cost_parts()
        trips = [tuple(filter(math.isfinite, ends)) for ends in given.trip_limits.tolist()]
        self.panels = (
            *(Panel(y, f"{y}_setpoint", ends, given.titles.get(y)) for y, ends in zip(outputs, trips, strict=True)),
            *(Panel(name, title=given.titles.get(name)) for name in inputs),
        )

    def _output_signals(self, place: int) -> tuple[Signal, ...]:
        """In the order of `OUTPUT_SUFFIXES`."""
        given = self.specification
        name, centre = given.reach.outputs[place], float(given.reach.setpoints[place].mean())
        unit, scale = given.units[name], float(given.scales.outputs[place])
        first = given.equations.start_output[place]
        bound = _BOUND + float(abs(first - centre)) // scale
        return (
            Signal(name, unit, centre, scale, bound),
            Signal(f"{name}_setpoint", unit, centre, scale, bound),
            Signal(f"{name}_error", unit, 0.0, scale, bound),
            Signal(f"{name}_integral", f"{unit} s", 0.0, scale * given.scales.response_time, _INTEGRAL_BOUND),
            Signal(f"{name}_rise", unit, 0.0, scale / 3, bound),
        )

    def _cost_of(self, errors: Array) -> float:
        """What a period costs at these scaled errors."""
        return sum(step_cost(self.options["cost"] == "iae", each, each, self.period) for each in errors.tolist())

    def setup(self) -> dict[str, Any]:
        given = self.specification
        scale, setpoints = given.scales.outputs, given.reach.setpoints
        errors = np.array([given.uncertainty.get(name, 0.0) for name in self._parameter_names])
        farthest = abs(given.trip_limits - setpoints[:, ::-1]) / scale[:, None]
        loop = {
            "absolute": self.options["cost"] == "iae",
            "least_error": errors * self.shifted,
            "most_error": errors * (SHIFTED_ERROR if self.shifted else 1.0),
            "disturbance": given.disturbance * (SHIFTED_DISTURBANCE if self.shifted else 1.0),
            "hold": float(given.hold),
            "setpoints": setpoints,
            "first_setpoint": given.rest_outputs,
            "noise": np.array([*self.sensors.values()]),
            "per_scale": 1 / scale,
            "per_range": 0.5 / self.actions.scale,
            "move_charge": 4 * given.movement * self.period,
            "trip_limits": given.trip_limits,
            "trip_cost": self._cost_of(np.where(np.isfinite(farthest), farthest, 2.0).max(axis=1)),
            "integral_bound": _INTEGRAL_BOUND * scale * given.scales.response_time,
            "mean_gain": -math.expm1(-1 / max(given.equations.dead_time.max() / self.period, 3)),
            "reached": np.zeros(len(scale)),
        }
        return {"model": given.equations.constants(), "parameters": self.plant.vector, "loop": loop}

    def state(self) -> dict[str, Any]:
        given = self.specification
        outputs, inputs = np.zeros(len(self.sensors)), np.zeros(len(self.actions))
        longest = self.parameter_range("dead_time")[1] * (1 + SHIFTED_ERROR * given.uncertainty.get("dead_time", 0))
        loop = dict.fromkeys(("measured", "setpoint", "error", "integral", "rise", "mean_measured"), outputs)
        hidden = {"outputs": outputs, "position": inputs, "disturbance": inputs, "tracking_cost": 0.0}
        return {
            "loop": {**loop, "command": inputs, "mean_command": inputs},
            "hidden": {**hidden, "movement_cost": 0.0, "plant": given.equations.fields(longest, self.period)},
        }

    @property
    def _parameter_names(self) -> list[str]:
        return list(nominal_parameters(self.specification.equations, self.specification.reach.inputs))

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        true = dict(zip(self._parameter_names, episodes["hidden"]["plant"]["parameters"].T.copy(), strict=True))
        if self.specification.equations.discrete:
            true["dead_time"] = np.floor(true["dead_time"] / self.period + 0.5) * self.period
        return {name: true[name] for name in drawn}


class SingleLoopModelTask(SingleLoop, ModelTask):
    """One with a single input and a single output, which therefore has stability margins."""

    def configure(self) -> None:
        super().configure()
        (source,), _, (output,), ((low, high),) = self.specification.reach
        self.error_scale, self.setpoints = float(self.specification.scales.outputs[0]), (float(low), float(high))
        self.loop_signals = (output, f"{output}_setpoint", source)

    def setup(self) -> dict[str, Any]:
        if not self.is_quiet:
            return super().setup()
        cases = self.arguments["quiet"]
        holding = functools.cache(lambda setpoint: np.append(*self.plant.holding(np.array([setpoint]))))
        rests = np.array([holding(setpoint) for setpoint in cases.setpoint.tolist()])
        kicked = rests + cases.kick[:, None] * self._per_kick()
        starts = {"state": kicked[:, :-1], "past": kicked[:, -1], "actuator": rests[:, -1]}
        padded = {name: np.resize(value, (MOST_CASES, *value.shape[1:])) for name, value in starts.items()}
        return {**super().setup(), "quiet": cases.fields(), "starts": padded}

    def _per_kick(self) -> Array:
        """How the steady state and its input move with the output."""
        model = self.model()
        slopes = np.block([[model.A - bool(model.period) * np.eye(len(model.A)), model.B], [model.C, model.D]])
        try:
            return np.linalg.solve(slopes, np.eye(len(slopes))[-1])
        except np.linalg.LinAlgError:
            raise InputError("the loop cannot be kicked, since its input does not move its steady output") from None


_classes: dict[str, type[ModelTask]] = {}


def task_class(given: Specification) -> type[ModelTask]:
    """The class of this model's tasks. Every copy of a specification gives the same one."""
    if given.token not in _classes:
        inputs, _, outputs, _ = given.reach
        attributes = {
            "specification": given,
            "id": given.id,
            "summary": f"Hold {', '.join(outputs)} at changing set points by {', '.join(inputs)}.",
            "reference": given.reference or _BestDefault(),
            "plant_class": plant_class(given),
            "can_trip": bool(np.isfinite(given.trip_limits).any()),
            "warning": given.warning,
        }
        base = SingleLoopModelTask if len(inputs) == len(outputs) == 1 else ModelTask
        _classes[given.token] = type("ModelTask", (base,), attributes)
    return _classes[given.token]


def _made_again(given: Specification, arguments: dict[str, Any]) -> ModelTask:
    return task_class(given)(**arguments)
