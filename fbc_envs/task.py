"""What every task declares: what is drawn, observed, limited and charged."""

import os
import pkgutil
import sys
import warnings
from abc import ABC
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

from fbc_envs.description import Description, Disturbance, Dynamics, LinearModel
from fbc_envs.errors import InputError, InputWarning, nearest, whole_number
from fbc_envs.plants.plant import NoPlant, Plant
from fbc_envs.runtime.declaration import check_declaration
from fbc_envs.runtime.devices import COST_PARTS
from fbc_envs.runtime.faults import FAULTS, Ranges, applicable, checked, combined
from fbc_envs.runtime.kernels import Kernels, Outcome, Redraw
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Panel, Signal, Signals

__all__ = ["MAX_STEPS", "SPLITS", "Kernels", "Outcome", "PlantChoice", "Task"]

SPLITS = ("train", "validation", "test", "shift")
MAX_STEPS = 1_000_000
PlantChoice = Mapping[str, Any] | str | os.PathLike[str] | None


def _own(value: Any) -> Any:
    """A copy of a mapping or a list, which its owner may go on to change."""
    if isinstance(value, Mapping):
        return {name: _own(each) for name, each in value.items()}
    return [_own(each) for each in value] if isinstance(value, list) else value


def _as_json(sizes: Mapping[str, Any]) -> dict[str, Any] | None:
    """Numbers and ranges as they come back from a stored file, so that the two compare equal."""
    ranges = {name: list(size) if isinstance(size, tuple) else [size, size] for name, size in sizes.items()}
    return {name: ends if ends[0] != ends[1] else ends[0] for name, ends in ranges.items()} or None


class _Variant(NamedTuple):
    """The `plant=` of `Task.variant`."""

    choice: PlantChoice
    parameters: Mapping[str, float]


class Task(ABC):
    """A control problem on one split. Controllers may read all of it: it holds the nominal plant, never a drawn one.

    A subclass must give `id`, `kernels`, `period`, `steps`, `observations`, `actions` and `state()`; the rest has
    defaults. Building an incomplete one raises an `InputError` that lists what it lacks.
    """

    id: ClassVar[str]
    """The Gymnasium id, such as `mine/Kiln-v0`."""
    summary: ClassVar[str] = ""
    """The task in one sentence; by default the first line of the class's docstring."""
    difficulty: ClassVar[str] = ""
    """A paragraph for the report on what makes the task hard."""
    is_field: ClassVar[bool] = False
    """Whether it is a field task: one with worn devices and a charge for movement."""
    reference: ClassVar[str] = "hold"
    """The controller whose cost is the unit of the score."""
    plant_class: ClassVar[type[Plant[Any]]] = NoPlant
    """The plant, whose parameters `plant=` and `randomize=` change."""
    takes_plant_file: ClassVar[bool] = False
    """Whether `plant=` may be the path of a plant file."""
    kernels: Kernels
    """The compiled functions that run an episode."""
    scenarios: ClassVar[tuple[str, ...]] = ()
    """The names that `scenario=` takes: fixed experiments, such as a paper's."""
    default_options: ClassVar[Mapping[str, Any]] = MappingProxyType({})
    """Further keywords that the task takes, such as `cost`."""
    keywords: ClassVar[tuple[str, ...]] = ("faults", "steps", "randomize")
    """Keywords without a default. They are in `arguments` only where given, and results with them are not standard."""
    unlisted_keywords: ClassVar[tuple[str, ...]] = ()
    """Those `keywords` that only the task's own methods pass. No message offers them."""
    can_trip: ClassVar[bool] = False
    """Whether an episode can end early because the plant shuts down."""
    episodes_per_thread: ClassVar[int | None] = None
    """For a heavy plant: how many episodes make a step long enough to pay for waking a thread."""
    optimum_label: ClassVar[str | None] = None
    """What `optimal_cost` gives, in a few words, if the task has one."""
    described_by: ClassVar[str] = "fbc_envs.description:Description"
    """The class that answers `model`, `disturbances` and `dynamics`, unless the task defines them itself."""
    unrandomized_setup: ClassVar[tuple[str, ...]] = ()
    """Entries of `setup` that follow from the plant, but stay at the middle of the ranges of `randomize=`."""
    _built = False
    _late_change = ""  # The warning about an attribute that was set too late. Each run of the task repeats it.

    period: float
    """Seconds per step."""
    steps: int
    """Steps per episode. `steps=` replaces it after `configure`, so what depends on it belongs in `setup`."""
    observations: Signals
    """What a policy sees, with the units and the scaling."""
    actions: Signals
    """What a policy sets. The actions -1 and 1 are the ends of each signal's range."""
    reported: Signals
    """The true signals in `info`; by default the observations."""
    panels: tuple[Panel, ...]
    """The charts of an episode; by default one for each reported signal."""
    cost_name: str = "cost"
    """What tables call the cost, such as `ISE`."""
    cost_unit: str = "-"
    """The unit of the cost."""
    reward_scale: float = 1.0
    """Reward = -cost / reward_scale; about the reference's mean cost per step."""
    actuators: Signals = Signals()
    """The ranges of the positions that the kernels pass through `start_actuator` and `actuate`, in their order."""
    sensors: Mapping[str, float] = MappingProxyType({})
    """The usual deviation of the noise of each signal that the kernels pass through `read_sensor`, in their order."""
    drawn_faults: Ranges = MappingProxyType({})
    """The faults that every episode draws, each uniformly between two sizes."""
    movement_weight: float = 0.0
    """What `movement_cost` charges per second for an actuator that moves at one range per second."""
    redraws: tuple[Redraw, ...] = ()
    """For `branch`: a kernel of `(setup, episode)` for each coming event that an episode has drawn ahead.

    It draws the event again from `episode.key`. If the result agrees with the past, as a time does that has not yet
    come, it stores it and returns True. If not, it returns False, and is called again with another key.
    """
    warning: str | None = None
    """What speaks against trusting this plant, for every command to repeat."""
    fixed_future: str | None = None
    """Why `branch` is refused, on a task whose future cannot be drawn anew."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if not cls.summary and cls.__doc__ and hasattr(cls, "id"):
            cls.summary = cls.__doc__.strip().partition("\n")[0]

    def __init__(
        self, split: str = "train", scenario: str | None = None, plant: PlantChoice = None, **options: Any
    ) -> None:
        if not hasattr(self, "id"):
            raise InputError(f"the task {type(self).__name__} lacks id, such as 'mine/Kiln-v0'")
        if split not in SPLITS:
            raise nearest("split", split, SPLITS)
        if scenario is not None and scenario not in self.scenarios:
            raise nearest(f"scenario of {self.id}", scenario, self.scenarios)
        for name in options:
            if name not in (*self.keywords, *self.default_options):
                raise nearest(f"option of {self.id}", name, self._offered())
        # A task that has an option by the name of a keyword keeps it as its option.
        given = {name: options.pop(name, None) for name in self.keywords if name not in self.default_options}
        self.faults = checked(given.get("faults"))
        """The sizes given as `faults=`, each a number or (low, high). They come on top of `drawn_faults`."""
        self._faults = dict(self.faults)
        choice, changes = plant if isinstance(plant, _Variant) else (plant, None)
        self.plant = self.nominal_plant(choice)
        """The nominal plant."""
        ranges = given.get("randomize")
        self.randomized = {} if ranges is None else self.plant.parameters.checked_ranges(ranges)
        """The (low, high) of each parameter given as `randomize=`."""
        if changes is not None:
            self.plant = self.plant.changed(changes)
        given |= {"faults": _as_json(self._faults), "randomize": _as_json(self.randomized)}
        if given.get("steps") is not None:
            given["steps"] = whole_number("steps", given["steps"], 1, MAX_STEPS)
        given = {name: value for name, value in given.items() if value is not None}
        self.split = split
        """Which episodes are drawn: `train`, `validation`, `test` or `shift`."""
        self.scenario = scenario
        """The name of the fixed experiment that replaces the draws, if any."""
        options = {name: _own(value) for name, value in options.items()}
        self.options = {**self.default_options, **options}
        """The value of each of `default_options`."""
        self.arguments: dict[str, Any] = {"split": split, "scenario": scenario, "plant": _own(choice), **options}
        """The keywords that make this task again."""
        self.arguments |= given
        self.configure()
        self._complete()
        self._refuse_idle_faults()
        self._as_published = not given or (list(given) == ["steps"] and given["steps"] == self.steps)
        if "steps" in given:
            self.steps = given["steps"]
        self._built = True

    def _offered(self) -> list[str]:
        listed = [name for name in self.keywords if name not in self.unlisted_keywords]
        return ["split", "scenario", "plant", *listed, *self.default_options]

    def _complete(self) -> None:
        needed = ("period", "observations", "actions", "steps", "kernels")
        lacking = [name for name in needed if not hasattr(self, name)]
        if lacking := lacking + ["the method state()"] * (type(self).state is Task.state):
            raise InputError(f"the task {self.id} lacks {', '.join(lacking)}")
        if not hasattr(self, "reported"):
            self.reported = self.observations
        if not hasattr(self, "panels"):
            self.panels = tuple(map(Panel, self.reported.names))
        check_declaration(self)

    def _refuse_idle_faults(self) -> None:
        for name in self._faults:
            if name not in self.applicable_faults:
                where = f"{self.id} in the scenario {self.scenario!r}" if self.scenario else self.id
                raise InputError(
                    f"the fault {name!r} cannot apply to {where}, which declares no {FAULTS[name].needs}; "
                    f"faults that apply: {', '.join(self.applicable_faults) or 'none'}"
                )

    def __setattr__(self, name: str, value: Any) -> None:
        declared = self._built and not name.startswith("_") and (name in vars(self) or name in dir(type(self)))
        if declared and sys._getframe(1).f_locals.get("self") is not self:  # A subclass's `__init__` may go on.
            self._late_change = (
                f"setting {name!r} of a task that is already built may change nothing, and is lost when the task is "
                f"made again: pass a keyword ({', '.join(self._offered())}), or set it in configure() of a subclass"
            )
            warnings.warn(self._late_change, InputWarning, stacklevel=2)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self.arguments.items() if value is not None)
        return f"make_task({self.id!r}{given})"

    @property
    def standard(self) -> bool:
        """Whether results on it compare with the leaderboard: no scenario or fault; its own plant, cost and length."""
        changed = self.scenario or self.arguments["plant"] or self.options != self.default_options
        return self._as_published and not changed

    @property
    def applicable_faults(self) -> tuple[str, ...]:
        """The names that `faults=` takes on this task."""
        return applicable(len(self.actuators), self.sensors.values())

    def fault_ranges(self) -> Ranges:
        """Between which sizes an episode has each fault, given or drawn; empty where all devices are sound and free."""
        needed = self._faults or self.drawn_faults or self.movement_weight
        return combined(self.drawn_faults, self._faults) if needed else {}

    @property
    def shifted(self) -> bool:
        """Whether draws lie outside the training range. A scenario is the same on every split."""
        return self.split == "shift" and self.scenario is None

    def report_cost_parts(self) -> None:
        """In `configure`: add `tracking_cost` and `movement_cost`, from the kernel `cost_parts`, to `reported`."""
        self.reported = Signals(*self.reported, *(Signal(name, self.cost_unit) for name in COST_PARTS))

    def parameter_range(self, name: str) -> tuple[float, float]:
        """The least and the greatest value that `randomize=` gives a parameter; else its nominal value twice."""
        return self.randomized.get(name) or (getattr(self.plant.parameters, name),) * 2

    def variant(self, parameters: Mapping[str, float]) -> Self:
        """This task with other `parameters` of its plant by name: what an episode under `randomize=` really runs."""
        try:
            return type(self)(**{**self.arguments, "plant": _Variant(self.arguments["plant"], parameters)})
        except InputError as error:
            values = ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
            raise InputError(f"randomize reaches {values}: {error}") from None

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        """The present parameters in an array of episode records. A task that draws its own plant overrides this.

        `drawn` holds each parameter for each episode, as it is before the task's own draws.
        """
        return drawn

    def nominal_plant(self, choice: PlantChoice) -> Plant[Any]:
        """The plant that controllers know, and about which episodes are drawn."""
        if isinstance(choice, str | os.PathLike):
            raise InputError(f"{self.id} takes no plant file, only the boiler tasks do; give parameters by name")
        return self.plant_class(choice)

    def configure(self) -> None:  # noqa: B027
        """Set the period, the signals and the other attributes that depend on the keywords."""

    def setup(self) -> dict[str, Any]:
        """The constants that the kernels share among episodes; by default the plant's parameters, as `setup.plant`.

        A number or an array keeps its type and shape. A dataclass or a mapping becomes a nested record.
        """
        return {"plant": self.plant.parameters} if vars(self.plant.parameters) else {}

    def state(self) -> dict[str, Any]:
        """One episode's fields, in the form of `setup`. True plant, state and disturbances go under `hidden`."""
        raise NotImplementedError

    def model(self) -> LinearModel:
        """The nominal linear model that a controller meets, with the task's lags and dead time but no worn devices.

        Its inputs are the actuators, then any measured disturbance. Its outputs begin with what is measured.
        """
        return self._description().model()

    def disturbances(self) -> dict[str, Disturbance]:
        """What episodes draw, by name and in physical units: always as on `train`, whatever the split or scenario.

        Each entry is a `Wander`, `Distribution`, `Event` or `SetpointSteps` of `fbc_envs.description`. The sensors'
        noise is in `sensors`, and the wear of the devices in `drawn_faults`.
        """
        return self._description().disturbances()

    def dynamics(self) -> Dynamics:
        """The nominal nonlinear plant over one period, for a batch of states: `dynamics().step(states, actions)`."""
        return self._description().dynamics()

    def _description(self) -> Description[Any]:
        return pkgutil.resolve_name(self.described_by)(self)

    def optimal_cost(self, seed: int, episodes: int) -> Array | None:
        """The lower bound on the cost of each episode that `evaluate` runs with this seed, where the task has one."""
        return None
