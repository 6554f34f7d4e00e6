"""The boiler's least costs: a proven bound on the two linear tasks, and an oracle on the field task."""

from typing import cast

import numpy as np

from baselines.loop.boiler_design import STATES, design, varied
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Task
from fbc_envs.tasks.boiler.field import BoilerField, drooping
from fbc_envs.tasks.boiler.fuel_change import BoilerFuelChange
from fbc_envs.tasks.boiler.servo import BoilerServo
from leaderboards.bounds.boiler_bound import lower_bound
from leaderboards.bounds.bound import Yardstick
from leaderboards.bounds.oracle import play, require_standard


def told_cost(task: Task, seed: int, episodes: int) -> Array:
    """The cost of the law of `lqg` for the task's own charge on moves, designed anew for each true fuel and the
    feeder's true delay, on the true state and unmeasured heat.
    """
    require_standard(task)
    task = cast(BoilerField, task)
    nominal, notice = task.plant.parameters, round(task.notice / task.period)
    slots = int(task.longest_dead_time * nominal.dead_time / task.period + task.drawn_faults["delay"][1]) + 2
    on_state, on_setpoint, on_step = np.zeros((episodes, STATES)), np.zeros(episodes), np.zeros((episodes, notice + 1))
    (on_fuel, fuel), gains = np.zeros((2, episodes, slots)), np.zeros(episodes)

    def decide(records: Record, seen: Array) -> Array:
        hidden, loop = records["hidden"], records["loop"]
        furnace = hidden["furnace"]
        for i in np.flatnonzero(furnace["gain"] != gains):
            factors = {name: hidden["fuel"][name][i] for name in task.factors}
            law = design(task, varied(task, factors, records["fault_state"]["delay"][i]), 1.0, 0.0)
            on_state[i], on_setpoint[i], on_step[i] = law.on_state, law.on_setpoint, law.on_step
            on_fuel[i], gains[i] = np.pad(law.on_fuel, (0, slots - len(law.on_fuel))), furnace["gain"][i]
        last = loop["fuel"] - nominal.rest_fuel
        fuel[:] = np.column_stack([last, fuel[:, :-1]])
        bias = hidden["offset"] + gains * (drooping(last, hidden["droop"]) - last)
        state = np.column_stack([furnace["release"], furnace["rise"], hidden["drift"], bias])
        step = on_step[np.arange(episodes), records["steps_to_setpoint"]] * (
            records["next_setpoint"] - loop["setpoint"]
        )
        wanted = on_setpoint * (loop["setpoint"] - nominal.rest_temperature) + step
        wanted += (on_state * state).sum(axis=1) + (on_fuel * fuel).sum(axis=1)
        return nominal.rest_fuel + wanted[:, None]

    return play(task, seed, episodes, decide)["total_cost"].copy()


YARDSTICKS = {
    BoilerServo.id: Yardstick(
        "proven bound",
        "the optimum of a controller that knows the boiler, with the feeder's stops relaxed",
        lower_bound,
    ),
    BoilerFuelChange.id: Yardstick(
        "proven bound",
        "the optimum of a controller that is told the new fuel, with the feeder's stops relaxed",
        lower_bound,
    ),
    BoilerField.id: Yardstick(
        "told", "the law of lqg, told the true boiler, its state and the present heat", told_cost
    ),
}
