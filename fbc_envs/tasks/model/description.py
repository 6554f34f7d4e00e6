"""What a task from `from_model` tells its controllers."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fbc_envs.description import Description, Distribution, Disturbance, Dynamics, Event, LinearModel, SetpointSteps
from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.model.equations import DEAD_TIME, DONE, FAILURES, TIME_SCALE, Physics, send
from fbc_envs.tasks.model.task import ModelTask


@functools.cache
def _one_period(physics: Physics) -> Callable[..., int]:
    prepare, move, read = physics

    def run(model: Record, plant: Record, period: float, moving: bool, states: Array, outputs: Array) -> int:
        """Rows of `states` hold the model's states and then each input's latest values, newest first."""
        order, inputs = len(plant.state), len(model.start_input)
        kept = (states.shape[1] - order) // inputs
        prepare(model, plant, period)
        for row in range(len(states)):
            for place in range(order):
                plant.state[place] = states[row, place]
            for place in range(inputs * kept):
                send(model, plant, place // kept, -(place % kept), states[row, order + place])
            if moving:
                plant.substep = 1.0  # No row depends on another.
                ending = move(model, plant, 0, period)
                if ending != DONE:
                    return ending
                for place in range(order):
                    states[row, place] = plant.state[place]
            read(model, plant, 0, outputs[row])
        return DONE

    return compiled(run)


class ModelDescription(Description[ModelTask]):
    """Everything is about the steady state at the first set points."""

    def model(self) -> LinearModel:
        given, plant = self.task.specification, self.task.plant
        state, inputs = plant.holding(given.rest_outputs)
        a, b, c, d, discrete = given.equations.linear(state, plant.acting(inputs), plant.own)
        pace = 1 / plant.vector[TIME_SCALE]
        return LinearModel(
            A=a * pace,
            B=b * plant.gains * pace,
            C=c.copy(),
            D=d * plant.gains,
            states=list(given.equations.states),
            inputs=list(given.reach.inputs),
            outputs=list(given.reach.outputs),
            rest_state=state,
            rest_inputs=inputs,
            rest_outputs=given.rest_outputs.copy(),
            dead_time=plant.dead_time,
            period=given.period if discrete else None,
        )

    def disturbances(self) -> dict[str, Disturbance]:
        given, period = self.task.specification, self.task.period
        shares = np.linspace(0, 1, 201)
        waits = np.log1p(-np.minimum(shares, 0.9993)) / math.log1p(-1 / given.hold) + 0.5  # geometric, in steps
        lasts, drawn = Distribution(tuple((period * waits).tolist()), tuple(shares.tolist())), {}
        found: dict[str, Disturbance] = {}
        for name, (low, high) in zip(given.reach.outputs, given.reach.setpoints.tolist(), strict=True):
            if low < high:
                first = Distribution((period, period))
                found[f"{name}_setpoint"] = SetpointSteps((low, high), (low - high, high - low), first, lasts)
        for name, most in zip(given.reach.inputs, given.disturbance.tolist(), strict=True):
            if most:
                found[f"{name}_disturbance"] = Event({f"{name}_disturbance": Distribution((-most, most))}, lasts, lasts)
        for name, share in given.uncertainty.items():
            if nominal := share and getattr(self.task.plant.parameters, name):
                drawn[name] = Distribution.uniform((1 - share, 1 + share), nominal)
        return found | drawn

    def dynamics(self) -> Dynamics:
        task, given, plant = self.task, self.task.specification, self.task.plant
        equations, longest, inputs = given.equations, plant.vector[DEAD_TIME], given.reach.inputs
        order, kept = equations.order, math.ceil(longest / task.period) + 2
        fields = {**equations.fields(longest, task.period), "parameters": plant.vector}
        both = record(model=equations.constants(), plant=fields)[0]

        def run(states: Array, moving: bool) -> Array:
            outputs = np.empty((len(states), len(plant.outputs)))
            if ending := _one_period(equations.physics)(
                both["model"], both["plant"], task.period, moving, states, outputs
            ):
                raise InputError(FAILURES[ending])
            return outputs

        def advance(states: Array, actions: Array, disturbances: Array) -> Array:
            past = states[:, order:].reshape(len(states), len(inputs), kept)
            lines = np.concatenate([(actions + disturbances)[:, :, None], past[:, :, :-1]], axis=2)
            moved = np.hstack([states[:, :order], lines.reshape(len(states), len(inputs) * kept)])
            run(moved, True)
            return moved

        state, action = plant.holding(given.rest_outputs)
        names = equations.states if order == len(equations.states) else [f"x{place}" for place in range(order)]
        return Dynamics(
            states=[*names, *(f"{name}_{age}_ago" for name in inputs for age in range(1, kept + 1))],
            actions=task.actions,
            outputs=list(given.reach.outputs),
            disturbances={f"{name}_disturbance": 0.0 for name in inputs},
            period=task.period,
            rest_state=np.append(equations.carried(state, plant.acting(action)), np.repeat(action, kept)),
            rest_action=action,
            advance=advance,
            read=lambda states, disturbances: run(states, False),
        )
