"""The solar bed's least costs: an oracle with the law of `lqg`, and under clouds the floor that the noise sets."""

from typing import cast

import numpy as np

from baselines.kalman import gain_schedule
from baselines.loop.bed_filter import lags
from baselines.loop.bed_lqg import BedLQG, balance, feedback, law_setup
from baselines.loop.regulator import regulator, symbols
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.loop import step_cost
from fbc_envs.tasks.solar_bed.base import SolarBedTask, burn_out, sense
from fbc_envs.tasks.solar_bed.clouds import SolarBedClouds
from fbc_envs.tasks.solar_bed.field import SolarBedField
from fbc_envs.tasks.solar_bed.servo import SolarBedServo
from leaderboards.bounds.bound import Yardstick
from leaderboards.bounds.oracle import play, require_standard


@compiled
def _told_fuel(laws: Record, episodes: Record, late: Array, coming: Array, later: Array, period: float) -> Array:
    fuel = np.empty((len(episodes), 1))
    for i in range(len(episodes)):
        hidden, loop = episodes[i].hidden, episodes[i].loop
        sun = coming[i], later[i]
        bed = balance(hidden.bed, hidden.temperature, hidden.load, sun, 1.0, period)
        fuel[i, 0] = feedback(laws[late[i]], bed, hidden.temperature - loop.setpoint, hidden.burning, loop.fuel)
    return fuel


def told_cost(task: Task, seed: int, episodes: int) -> Array:
    """The cost of the law of `lqg` at its defaults, with the true bed, state, load, sun and delay of the feeder."""
    require_standard(task)
    task = cast(SolarBedTask, task)
    laws = [record(**law_setup(task, BedLQG.defaults(task), delay)) for delay in (0, 1)]
    both = np.concatenate(laws, dtype=laws[0].dtype)

    def decide(records: Record, seen: Array) -> Array:
        hidden = records["hidden"]
        coming = later = hidden["irradiance"]
        if "sky" in hidden.dtype.names:
            later = hidden["sky"]["level"] + hidden["sky"]["kept"] * (coming - hidden["sky"]["level"])
        late = np.minimum(records["fault_state"]["delay"], 1) if task.drawn_faults else np.zeros(len(seen), int)
        coming, later = np.minimum([coming, later], task.most_irradiance)
        return _told_fuel(both, records, late, coming, later, task.period)

    return play(task, seed, episodes, decide)["total_cost"].copy()


def noise_floor(task: Task, seed: int, episodes: int) -> Array:
    """The cost of the optimal LQG for the linear bed, under each episode's load and noise, but without clouds or
    stops, and knowing the bed and the mean load.

    It is no proof: the load is clipped, so not quite Gaussian, and a nonlinear filter could do a little better.
    """
    require_standard(task)
    task, loads, noises = cast(SolarBedTask, task), [], []
    lqg, memory = BedLQG(task), None

    def decide(records: Record, seen: Array) -> Array:
        nonlocal memory
        hidden, memory = records["hidden"], lqg.start(seen) if memory is None else memory
        loads.append(hidden["load"] - hidden["mean_load"])
        noises.append(records["loop"]["measured"] - hidden["sensed"])
        return lqg.act(seen, memory)  # Any controller would do that keeps the episodes from tripping.

    beds, drift = play(task, seed, episodes, decide)["hidden"]["bed"], task.setup()["drift"]
    per_watt = task.period / (beds["bed_mass"] * beds["bed_heat_capacity"])

    # Heat is in K a period, so that one law serves every bed.
    burnout, sensor = lags(task.period)
    excess, burning, sensed, load, fuel = rows = symbols(5)
    burning, burnt = burn_out(burnout, burning, fuel)
    after = excess + burnt - load
    step = np.array([after, burning, sense(sensor, sensed, excess, after), drift["kept"] * load])
    free, law = step[:, :-1], regulator(step, 0, 0.0).gain
    reads, variance, known = sensed[None, :-1], np.array([task.noise**2]), np.zeros_like(free)
    kicks = (np.diag(load[:-1] * (drift["kick"] * each) ** 2) for each in per_watt)
    gains = np.array([gain_schedule(free, reads, kick, variance, known, task.steps)[..., 0] for kick in kicks])
    true, estimate, cost = np.zeros((episodes, len(rows))), np.zeros((episodes, len(rows))), np.zeros(episodes)
    for now, (watts, noise) in enumerate(zip(loads, noises, strict=True)):
        true += np.outer(per_watt * watts - true @ load, load)
        estimate[:, :-1] += gains[:, now] * ((true - estimate) @ sensed + noise)[:, None]
        true[:, -1] = estimate[:, -1] = -estimate[:, :-1] @ law
        cost += step_cost(False, true @ excess, true @ after, task.period)
        true[:, :-1], estimate[:, :-1] = true @ step.T, estimate @ step.T
    return cost


_TOLD = Yardstick("told", "the law of lqg, told the true bed, its state and the present load and sun", told_cost)
YARDSTICKS = {
    SolarBedServo.id: _TOLD,
    SolarBedClouds.id: Yardstick(
        "estimate", "what load and sensor noise cost the optimal LQG of the linear bed, without clouds", noise_floor
    ),
    SolarBedField.id: _TOLD,
}
