"""`fbc/IncineratorLinear-v0`: the printed model under constant disturbances, where the best controller is known.

The printed A and C are diagonal. So the augmented system falls apart into one pair (rate, error) per output, each
driven by its row of B v, and a step needs a third of the arithmetic of the full matrices.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fbc_envs.linear import LinearModel, linearize
from fbc_envs.plants.incinerator_linear import IncineratorLinear
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import actuate, read_sensor, start_actuator
from fbc_envs.runtime.draws import either_sign
from fbc_envs.runtime.engine import HOLD
from fbc_envs.runtime.records import Array, Record
from fbc_envs.runtime.signals import Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.incinerator.base import H1, H2, RATE_TOLERANCE, STEAM, STEAM_DISTURBANCE, GrateTask
from fbc_envs.tasks.incinerator.quadratic import regulate, sample

GAIN_CHANNEL, INPUT_CHANNEL, OUTPUT_CHANNEL, SETPOINT_CHANNEL = range(4)
LOOPS = (H1, H2, STEAM)
STEPS = 900
# The largest draws, which give each loop a like share of the cost. A draw's size is a share of these.
INPUT_DISTURBANCES = (0.4, 0.1, 0.1)  # kg/s, Nm³/s, Nm³/s
OUTPUT_DISTURBANCES = (0.02, 0.0015, 5.0)  # m, m, t/h
SETPOINTS = (0.03, 0.002, 2.0)  # m, m, t/h
DRAWS = {"share": (0.0, 1.0), "gain_error": (0.0, 0.0)}
SHIFTED_DRAWS = {"share": (1.0, 1.2), "gain_error": (0.15, 0.35)}
PAPER_DRAWS = {"share": (0.0, 0.0), "gain_error": (0.0, 0.0)}
_PER_RANGE = tuple(1 / (loop.high - loop.low) for loop in LOOPS)


@kernel
def _share(setup: Record, episode: Record, channel: int, loop: int) -> float:
    return either_sign(episode.key, channel, loop, setup.draw.share[0], setup.draw.share[1])


@kernel
def begin(setup: Record, episode: Record) -> None:
    """From rest, d_u sets the states moving, and d_y and the set points open the errors (equation 8)."""
    hidden, spread = episode.hidden, setup.draw.gain_error
    for i in range(3):
        episode.rate[i] = episode.flow[i] = 0.0
        hidden.gain[i] = 1 + either_sign(episode.key, GAIN_CHANNEL, i, spread[0], spread[1])
        episode.setpoint[i] = SETPOINTS[i] * _share(setup, episode, SETPOINT_CHANNEL, i)
        disturbance = setup.paper[i] + OUTPUT_DISTURBANCES[i] * _share(setup, episode, OUTPUT_CHANNEL, i)
        episode.error[i] = disturbance - episode.setpoint[i]
    for j in range(3):
        disturbance = INPUT_DISTURBANCES[j] * _share(setup, episode, INPUT_CHANNEL, j)
        for i in range(3):
            episode.rate[i] += setup.b[i, j] * disturbance


@kernel
def _advance_pair(setup: Record, episode: Record, i: int, drive: float) -> float:
    """Move one output's rate and error on by a period; give the exact cost of its error."""
    step, weight, rate, error = setup.transition[i], setup.weight[i], episode.rate[i], episode.error[i]
    episode.rate[i] = step[0, 0] * rate + step[0, 2] * drive
    episode.error[i] = error + step[1, 0] * rate + step[1, 2] * drive
    return (
        rate * (weight[0, 0] * rate + weight[0, 1] * error + weight[0, 2] * drive)
        + error * (weight[1, 1] * error + weight[1, 2] * drive)
        + weight[2, 2] * drive * drive
    )


@kernel
def _advance_at(setup: Record, episode: Record, rates: Any) -> Outcome:
    """One period in which the flows truly move at `rates`. The effort that is charged is the action's."""
    action, gain, b = episode.action, episode.hidden.gain, setup.b
    feed, primary_air, hp_air = gain[0] * rates[0], gain[1] * rates[1], gain[2] * rates[2]
    effort = travel = 0.0
    for j in range(3):
        move = rates[j] * setup.period
        episode.flow[j] += move
        effort += action[j] * setup.period * action[j]
        travel += abs(move) * _PER_RANGE[j]
    cost = (
        effort * RATE_TOLERANCE**-2
        + _advance_pair(setup, episode, 0, b[0, 0] * feed)
        + _advance_pair(setup, episode, 1, b[1, 1] * primary_air)
        + _advance_pair(setup, episode, 2, b[2, 1] * primary_air + b[2, 2] * hp_air)
    )
    return Outcome(cost, travel, False, False)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    return _advance_at(setup, episode, episode.action)


@kernel
def observe(setup: Record, episode: Record) -> tuple[float, ...]:
    rate, error = episode.rate, episode.error
    return rate[0], rate[1], rate[2], error[0], error[1], error[2]


@kernel
def report(setup: Record, episode: Record) -> tuple[float, ...]:
    error, setpoint, flow = episode.error, episode.setpoint, episode.flow
    outputs = (setpoint[0] + error[0], setpoint[1] + error[1], setpoint[2] + error[2])
    return (*outputs, setpoint[0], setpoint[1], setpoint[2], flow[0], flow[1], flow[2])


# A step is so short that even sound devices would slow it, so faults have kernels of their own, around those above.


@kernel
def _read_state(setup: Record, episode: Record, now: int) -> None:
    for sensor, value in enumerate(observe(setup, episode)):
        episode.reading[sensor] = read_sensor(setup, episode, sensor, now, value, 0.0, 0.0)


@kernel
def _begin_with_faults(setup: Record, episode: Record) -> None:
    begin(setup, episode)
    for j in range(3):
        episode.command[j] = 0.0
        start_actuator(setup, episode, j, 0.0)
    _read_state(setup, episode, 0)


@kernel
def _true_rate(setup: Record, episode: Record, j: int) -> float:
    episode.command[j] += episode.action[j] * setup.period
    return (actuate(setup, episode, j, episode.command[j]) - episode.flow[j]) / setup.period


@kernel
def _advance_with_faults(setup: Record, episode: Record) -> Outcome:
    rates = (_true_rate(setup, episode, 0), _true_rate(setup, episode, 1), _true_rate(setup, episode, 2))
    outcome = _advance_at(setup, episode, rates)
    _read_state(setup, episode, episode.step + 1)
    return outcome


@kernel
def _observe_readings(setup: Record, episode: Record) -> tuple[float, ...]:
    reading = episode.reading
    return reading[0], reading[1], reading[2], reading[3], reading[4], reading[5]


class IncineratorLinearTask(GrateTask):
    id = "fbc/IncineratorLinear-v0"
    summary = "Reject constant disturbances on the printed linear model, where the LQR is provably optimal."
    difficulty = (
        "Three flows act on a coupled linear model under constant disturbances. The optimal controller is known, so "
        "this task checks a method: it should come close to the LQR, and cannot beat the exact optimum."
    )
    plant_class = IncineratorLinear
    plant: IncineratorLinear
    described_by = "fbc_envs.tasks.incinerator.description:Linear"
    kernels = Kernels(begin, advance, observe, report)
    optimum_label = "exact optimum x₀ᵀPx₀"
    loops = LOOPS

    def configure(self) -> None:
        self.steps = STEPS
        self.reward_scale = 0.135
        self.configure_loops(fastest_feed=0.032, fastest_air=0.09)
        # Each rate's unit is about the most that it reaches under the reference.
        self.observations = Signals(
            Signal("h1_rate", "m/s", 0.0, 1e-4, 100.0),
            Signal("h2_rate", "m/s", 0.0, 1e-5, 100.0),
            Signal("arch_temperature_rate", "K/s", 0.0, 5.0, 100.0),
            *self.errors("error", 100.0),
        )
        # The flows are deviations without stops. Their ranges only give stiction, backlash and stroke a size.
        self.actuators = Signals(
            *(
                Signal(loop.input, self.flows[loop.input].unit, 0, (loop.high - loop.low) / 2, math.inf)
                for loop in LOOPS
            )
        )
        self.sensors = dict.fromkeys(self.observations.names, 0.0)
        if self.faults:
            self.kernels = Kernels(_begin_with_faults, _advance_with_faults, _observe_readings, report)

    def model(self) -> LinearModel:
        a, b, c = self.plant.matrices()
        return dataclasses.replace(linearize(self.plant), A=a, B=b, C=c)

    def setup(self) -> dict[str, Any]:
        (a, _), (q, _) = self.augmented(), self.weights()
        pairs = [np.ix_([i, i + 3], [i, i + 3]) for i in range(3)]
        sampled = [sample(a[pair], np.eye(2, 1), q[pair], np.zeros((1, 1)), self.period) for pair in pairs]
        return {
            "b": self.model().B,
            "transition": np.array([each.transition for each in sampled]),
            "weight": np.array([np.triu(each.weight) + np.triu(each.weight, 1) for each in sampled]),
            "draw": PAPER_DRAWS if self.scenario else SHIFTED_DRAWS if self.shifted else DRAWS,
            "paper": (0.0, 0.0, STEAM_DISTURBANCE if self.scenario else 0.0),
        }

    def state(self) -> dict[str, Any]:
        true = dict.fromkeys(("rate", "error", "setpoint", "flow"), np.zeros(3))
        devices = {"command": np.zeros(3), "reading": np.zeros(6)} if self.faults else {}
        return {**true, **devices, "hidden": {"gain": np.ones(3)}}

    def true_parameters(self, episodes: Any, drawn: dict[str, Array]) -> dict[str, Array]:
        feed, primary_air, hp_air = episodes["hidden"]["gain"].T
        factors = {"feed_to_h1": feed, "hp_air_to_arch": hp_air}
        factors |= dict.fromkeys(("primary_air_to_h2", "primary_air_to_arch"), primary_air)
        return drawn | {name: drawn[name] * factor for name, factor in factors.items()}

    def optimal_cost(self, seed: int, episodes: int) -> Array | None:
        """x₀ᵀPx₀ for each episode; None with faults, `randomize=` or another length, where it is not the optimum."""
        if self.faults or self.randomized or self.steps != STEPS:
            return None
        return self.cost_to_go(seed, episodes, lambda *problem: regulate(*problem).value)

    def cost_to_go(
        self, seed: int, episodes: int, value: Callable[[Array, Array, Array, Array, float], Array]
    ) -> Array:
        """x₀ᵀPx₀ with P = `value`(A, B, Q, R, period). On `shift` B is the episode's own, hidden one."""
        batch = Batch(self, episodes, HOLD)
        batch.reset_in_sequence(seed)
        starts = np.hstack([batch.episodes["rate"], batch.episodes["error"]])
        gains, which = np.unique(batch.episodes["hidden"]["gain"], axis=0, return_inverse=True)
        (a, b), (q, r) = self.augmented(), self.weights()
        values = np.array([value(a, b * gain, q, r, self.period) for gain in gains])
        return np.einsum("ni,nij,nj->n", starts, values[which.ravel()], starts)
