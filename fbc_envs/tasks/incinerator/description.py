"""What the incinerator tasks tell their controllers. The actions are the flows' rates, so the flows are states."""

import math

import numpy as np

from fbc_envs.description import Description, Distribution, Disturbance, Dynamics, Event, Wander
from fbc_envs.plants.incinerator.furnace import Inputs, State, advanced, measure
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.incinerator import field, linear, nonlinear
from fbc_envs.tasks.incinerator.quadratic import sample

_PLANT_STATES = len(State._fields)


class Linear(Description[linear.IncineratorLinearTask]):
    """`IncineratorLinear`: constant disturbances and set points. Every value is a deviation, as in the paper."""

    def disturbances(self) -> dict[str, Disturbance]:
        known: dict[str, Disturbance] = {}
        sizes = zip(linear.INPUT_DISTURBANCES, linear.OUTPUT_DISTURBANCES, linear.SETPOINTS, strict=True)
        for loop, largest in zip(self.task.loops, sizes, strict=True):
            names = f"{loop.input}_offset", f"{loop.output}_offset", f"{loop.output}_setpoint"
            known |= {name: Distribution((-most, most)) for name, most in zip(names, largest, strict=True)}
        return known

    def dynamics(self) -> Dynamics:
        task, model = self.task, self.task.model()
        loops, none, one = len(task.loops), np.zeros_like(model.A), np.eye(len(task.loops))
        a, b = np.block([[model.A, model.B], [none, none]]), np.block([[none, model.B], [one, none]])
        transition = sample(a, b, np.zeros_like(a), np.zeros_like(a), task.period).transition
        return Dynamics(
            states=[*model.states, *model.inputs],
            actions=task.actions,
            outputs=model.outputs,
            disturbances={f"{name}_offset": 0.0 for name in (*model.inputs, *model.outputs)},
            period=task.period,
            rest_state=np.zeros(len(a)),
            rest_action=np.zeros(loops),
            advance=lambda states, rates, offsets: np.hstack([states, rates, offsets[:, :loops]]) @ transition.T,
            read=lambda states, offsets: states[:, :_PLANT_STATES] @ model.C.T + offsets[:, loops:],
        )


@kernel
def _at(state: Array, flows: Array, waste: Array) -> tuple[State, Inputs]:
    return State(state[0], state[1], state[2]), Inputs(flows[0], flows[1], flows[2], flows[3], waste[0], waste[1])


@compiled
def _advance(furnace: Record, states: Array, flows: Array, waste: Array, period: float) -> None:
    for row in range(len(states)):
        state, inputs = _at(states[row], flows[row], waste[row])
        states[row, 0], states[row, 1], states[row, 2] = advanced(furnace, state, inputs, period)


@compiled
def _read(furnace: Record, states: Array, waste: Array, outputs: Array) -> None:
    for row in range(len(states)):
        state, inputs = _at(states[row], states[row, _PLANT_STATES:], waste[row])
        now = measure(furnace, state, inputs)
        outputs[row, 0], outputs[row, 1], outputs[row, 2], outputs[row, 3] = now.h1, now.h2, now.o2, now.steam


class Nonlinear(Description[nonlinear.IncineratorTask]):
    """`Incinerator`: wandering waste. `wall` and `burnout` are relative errors of wall area and burn-out time."""

    def disturbances(self) -> dict[str, Disturbance]:
        return {
            **{name: Wander(deviation, nonlinear.WASTE_MEMORY) for name, deviation in nonlinear.WASTE.items()},
            **{name: Wander(most / math.sqrt(3)) for name, (_, most) in nonlinear.SPREADS.items()},
            "steam_offset": Wander(0.0),
        }

    def dynamics(self) -> Dynamics:
        task, model = self.task, self.task.model()
        furnace = record(**vars(task.plant.parameters.furnace()))[0]

        def advance(states: Array, rates: Array, waste: Array) -> Array:
            moved, flows = states.copy(), states[:, _PLANT_STATES:]
            moved[:, _PLANT_STATES:] = np.clip(flows + rates * task.period, task.actuators.low, task.actuators.high)
            _advance(furnace, moved, (flows + moved[:, _PLANT_STATES:]) / 2, waste, task.period)
            return moved

        def read(states: Array, waste: Array) -> Array:
            outputs = np.empty((len(states), len(model.outputs)))
            _read(furnace, states, waste, outputs)
            return outputs

        return Dynamics(
            states=[*model.states, *model.inputs],
            actions=task.actions,
            outputs=model.outputs,
            disturbances=dict.fromkeys(nonlinear.WASTE, 0.0),
            period=task.period,
            rest_state=np.concatenate([model.rest_state, model.rest_inputs]),
            rest_action=np.zeros(len(task.actions)),
            advance=advance,
            read=read,
        )


class Field(Nonlinear):
    """`IncineratorField`: also wet waste, errors of the steam regression, and demands for another load."""

    def disturbances(self) -> dict[str, Disturbance]:
        """Wet waste counts as more wander of the moisture, of the same mean square and the same rate of change."""
        usual, (least, most) = nonlinear.WASTE["moisture_change"], field.DRAWS["wetness"]
        chance, lasts = field.WET_CHANCE, Distribution(field.LOAD_SPELL)
        mean, square = chance * (least + most) / 2, chance * (least**2 + least * most + most**2) / 3
        variance = usual**2 + square
        renewal = usual**2 / nonlinear.WASTE_MEMORY + (square - mean**2) / (sum(field.WASTE_SPELL) / 2)
        demand = {"change": Distribution.either_sign(field.DRAWS["load"]), "ramp": Distribution((field.LOAD_RAMP,) * 2)}
        return {
            **super().disturbances(),
            "moisture_change": Wander(math.sqrt(variance), variance / renewal),
            "steam_offset": Wander(max(field.DRAWS["steam"]) / math.sqrt(3)),
            "steam_slope": Wander(max(field.DRAWS["slope"]) / math.sqrt(3)),
            "load": Event(demand, lasts, lasts),
        }
