"""The extended Kalman filter of `ekf-lqg`: the estimate of `estimator`, and the errors of actuators and instruments.

It predicts with the nonlinear plant. Its Jacobians are those of the operating point, but for the columns of the
actuators' gains and the steam's slope, which follow the flows and the steam. So each episode has its own covariance.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime

from baselines.incinerator import estimator
from baselines.incinerator.estimator import FLOW_ERRORS, HEAT, LEAST, LOOPS, MOST, advance, expected_outputs
from baselines.kalman import correct, predict_parameters
from fbc_envs.description import Distribution
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.draws import wandering
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.incinerator.nonlinear import NOISE, IncineratorTask

# Further places: the relative error of the steam's slope, of each actuator's gain, and each instrument's bias.
STEAM_SLOPE = estimator.SIZE
GAINS = STEAM_SLOPE + 1
BIASES = GAINS + LOOPS
SIZE = BIASES + LOOPS
STEAM = LOOPS - 1
LINE = 4  # commands that are remembered, for the actuators' delay
# All assumed. A flow's error from its slack is this share of the slack, and lasts so many seconds.
SLIP, SLIP_MEMORY = 0.2, 66.0
FLOW_DRIFT = 0.0015  # Without slack it is a random walk by this share of the range in an hour, which removes offsets.
MOST_ERROR = 0.5  # of a gain or the slope


WORK = record(
    **dict.fromkeys(("during", "after", "flows", "outputs"), np.zeros(LOOPS)),
    **dict.fromkeys(("state", "gain"), np.zeros(SIZE)),
    product=np.zeros((HEAT, SIZE)),
).dtype
"""The working space of `step_and_read` and `update`."""


@compiled
def step_and_read(setup: Record, work: Record) -> None:
    """Advance `work.state` under the actuators' positions `work.during`; give `work.outputs` at those `work.after`."""
    state, flows = work.state, work.flows
    for i in range(LOOPS):
        flows[i] = work.during[i] + state[GAINS + i] * (work.during[i] - setup.rest_flows[i])
    advance(setup.model, state, flows)
    for i in range(LOOPS):
        state[FLOW_ERRORS + i] *= setup.kept[FLOW_ERRORS + i]
        flows[i] = work.after[i] + state[GAINS + i] * (work.after[i] - setup.rest_flows[i])
    work.outputs[0], work.outputs[1], work.outputs[2], steam = expected_outputs(setup.model, state, flows)
    work.outputs[STEAM] = steam + state[STEAM_SLOPE] * (steam - setup.rest_steam)


def filter_fields(task: IncineratorTask, speeds: tuple[float, float]) -> dict[str, Any]:
    """The filter's constants, but for `rows` and `reads`. `speeds` multiplies the changes of the waste's properties."""
    linear, period, spans = task.model(), task.period, 2 * task.actuators.scale
    *wandering_ones, slope = estimator.wanders(task, *estimator.WANDERING, "steam_slope")

    def wear(name: str, sound: float = 0.0) -> Distribution:
        return Distribution.uniform(task.drawn_faults.get(name, (sound, sound)))

    noise = np.array([usual or least for usual, least in zip(task.sensors.values(), NOISE, strict=True)])
    slack = (wear("backlash").mean + wear("stiction").mean) * spans
    slip = wandering(SLIP, SLIP_MEMORY, period) if slack.any() else {"kept": 1.0, "kick": 0.0}
    kept, kicks, first = np.ones(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    for place, each in enumerate(wandering_ones, HEAT):
        (kept[place], kicks[place]), first[place] = wandering(*each, period).values(), each.deviation
    kicks[HEAT : HEAT + len(speeds)] *= speeds
    kept[FLOW_ERRORS:STEAM_SLOPE] = slip["kept"]
    kicks[FLOW_ERRORS:STEAM_SLOPE] = slip["kick"] * slack + FLOW_DRIFT * math.sqrt(period / 3600) * spans
    first[STEAM_SLOPE], first[GAINS:BIASES] = slope.deviation, wear("actuator_gain", 1.0).deviation
    bias, drift = (Distribution.either_sign(wear(name).values).deviation for name in ("bias", "drift"))
    first[BIASES:], kicks[BIASES:] = bias * noise, drift * noise / math.sqrt(task.steps)
    errors = np.append(np.full(1 + LOOPS, MOST_ERROR), np.full(LOOPS, math.inf))
    return {
        "model": estimator.furnace_model(task, np.array([1 / each.memory for each in wandering_ones])).reshape(()),
        "rest": np.pad(linear.rest_state, (0, SIZE - HEAT)),
        "rest_flows": linear.rest_inputs,
        "rest_steam": linear.rest_outputs[STEAM],
        "delay": float(min(wear("delay").mean, LINE - 2)),
        "slack": slack,
        "noise": (wear("noise", 1.0).mean * noise) ** 2,
        "kept": kept,
        "process": kicks**2,
        "first": np.diag(first**2),
        "least": np.append(LEAST, -errors),
        "most": np.append(MOST, errors),
        "rows": np.zeros((HEAT, SIZE)),
        "reads": np.zeros((LOOPS, SIZE)),
    }


def fill_jacobians(setup: Record) -> None:
    """Set `rows`, the plant's rows of one step's Jacobian at rest, and `reads`, the readings' by the state after it."""
    work = np.zeros(1, WORK)[0]
    work["during"] = work["after"] = setup["rest_flows"]

    def stepped(state: Array) -> Array:
        work["state"] = state
        step_and_read(setup, work)
        return np.append(work["state"], work["outputs"] + work["state"][BIASES:])

    rest = setup["rest"].copy()
    transition, through = np.vsplit(approx_fprime(rest, stepped, 1e-7 * np.maximum(rest, 1.0)), [SIZE])
    reads = np.linalg.solve(transition.T, through.T).T
    # Rounding must not fill the zeros, which the filter skips.
    setup["rows"], setup["reads"] = transition[:HEAT], np.where(np.abs(reads) > 1e-6, reads, 0.0)


def estimate_fields(setup: Record) -> dict[str, Any]:
    """An episode's filter. `line` holds the last commands, `position` the flows now, and `coming` the next."""
    flows = setup["rest_flows"]
    shown = {"position": flows, "coming": flows, "line": np.tile(flows, (LINE, 1)), "reading": np.full(LOOPS, math.inf)}
    return {"state": setup["rest"], "covariance": setup["first"], **shown}


@kernel
def _through_slack(position: float, command: float, slack: float) -> float:
    return min(max(position, command - slack / 2), command + slack / 2)


@kernel
def update(setup: Record, estimate: Record, flows: Array, readings: Array, work: Record) -> None:
    """One period, which ended with these commanded flows and readings. A reading that repeats itself has dropped out.

    It writes the moving columns of `setup.rows` and `setup.reads`.
    """
    state, line, age = estimate.state, estimate.line, int(setup.delay)
    for i in range(LOOPS):
        for older in range(LINE - 1, 0, -1):
            line[older, i] = line[older - 1, i]
        line[0, i] = flows[i]
        late = line[age, i] + (setup.delay - age) * (line[age + 1, i] - line[age, i])
        position = _through_slack(estimate.position[i], late, setup.slack[i])
        work.during[i] = (estimate.position[i] + position) / 2
        work.after[i] = estimate.position[i] = position
        estimate.coming[i] = _through_slack(estimate.coming[i], flows[i], setup.slack[i])
        for row in range(HEAT):
            setup.rows[row, GAINS + i] = setup.rows[row, FLOW_ERRORS + i] * (work.during[i] - setup.rest_flows[i])
        for row in range(LOOPS):
            setup.reads[row, GAINS + i] = setup.reads[row, FLOW_ERRORS + i] * (position - setup.rest_flows[i])
    for place in range(SIZE):
        work.state[place] = state[place]
    step_and_read(setup, work)
    predict_parameters(estimate.covariance, setup.rows, setup.kept, setup.process, work.product)
    setup.reads[STEAM, STEAM_SLOPE] = work.outputs[STEAM] - setup.rest_steam
    for place in range(SIZE):
        state[place] = work.state[place]
    for i in range(LOOPS):
        if abs(readings[i] - estimate.reading[i]) > 1e-5 * math.sqrt(setup.noise[i]):  # beyond single precision
            innovation = readings[i] - work.outputs[i] - work.state[BIASES + i]
            for place in range(SIZE):  # Earlier readings have moved the estimate.
                innovation -= setup.reads[i, place] * (state[place] - work.state[place])
            correct(state, estimate.covariance, setup.reads[i], innovation, setup.noise[i], work.gain)
        estimate.reading[i] = readings[i]
    for place in range(SIZE):
        state[place] = min(max(state[place], setup.least[place]), setup.most[place])
