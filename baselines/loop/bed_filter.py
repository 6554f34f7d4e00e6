"""An extended Kalman filter on the solar bed's energy balance, with the disturbances that its task publishes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.kalman import correct, predict_covariance
from baselines.loop.regulator import assumed_noise, feeder_model
from fbc_envs.plants.solar_bed import heat_flows, heated, net_heat
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import wandering
from fbc_envs.runtime.records import Array, Record
from fbc_envs.tasks.solar_bed import base as solar_bed
from fbc_envs.tasks.solar_bed.base import SETPOINT, SolarBedTask, burn_out, sense

# The bed's and the thermocouple's temperature; the engine's load, in W, as a mean and a drift about it; the same two
# for the factor on the heat that fuel brings; and the factor on the bed's response to heat, which is 1 / mass.
TEMPERATURE, SENSED, LOAD, LOAD_DRIFT, WORTH, WORTH_DRIFT, LIGHTNESS = range(7)
STATES = 7
MEAN_SHARE = 0.2  # the mean load's random steps against the drift's, which make the loop offset-free
FACTORS = (0.5, 2.0)  # Estimated factors stay within these.


def _deviation(ends: tuple[float, float]) -> float:
    """Of a uniform draw."""
    return (ends[1] - ends[0]) / math.sqrt(12)


@dataclass
class Lag:
    kept: float = 0.0
    mean: float = 0.0


def lags(period: float) -> tuple[Lag, Lag]:
    """The nominal burn-out and thermocouple, as `burn_out` and `sense` take them."""
    burnout, sensor = Lag(), Lag()
    solar_bed.lag(burnout, solar_bed.BURNOUT_LAG, period)
    solar_bed.lag(sensor, solar_bed.SENSOR_LAG, period)
    return burnout, sensor


def filter_setup(task: SolarBedTask, speed: float) -> dict[str, Any]:
    """The record `model` of the kernels here. `speed` multiplies the size of the disturbances."""
    bed, period = task.plant.parameters, task.period
    flows, per_joule = heat_flows(bed, SETPOINT, 1.0, 1.0, 0.0), period / (bed.bed_mass * bed.bed_heat_capacity)
    # Most of the fuel's heat leaves with the gas, so a change of heating value counts several times.
    leverage = (flows.combustion + flows.wall) / net_heat(bed, SETPOINT, 1.0, 0.0, 0.0)
    load = wandering(speed * solar_bed.LOAD_DEVIATION, solar_bed.LOAD_MEMORY, period)
    worth = wandering(speed * leverage * task.heating_value_drift, task.heating_value_memory, period)
    kept, kicks, spread = np.ones(STATES), np.zeros(STATES), np.zeros(STATES)
    kept[[LOAD_DRIFT, WORTH_DRIFT]] = load["kept"], worth["kept"]
    kicks[[LOAD, LOAD_DRIFT, WORTH_DRIFT]] = MEAN_SHARE * load["kick"], load["kick"], worth["kick"]
    spread[[WORTH, LIGHTNESS]] = leverage * _deviation(task.beds["heating_value"]), _deviation(task.beds["mass"])
    spread[LOAD] = _deviation(solar_bed.LOAD)
    return {
        "bed": bed,
        "period": float(period),
        "per_joule": per_joule,
        **dict(zip(("burnout", "sensor"), lags(period), strict=True)),
        "feeder": feeder_model(task)._asdict(),
        "noise": assumed_noise(task) ** 2,
        "sun_noise": (flows.sun * task.irradiance_noise) ** 2,
        "transition": np.diag(kept),
        "process": np.diag(kicks**2),
        "first": np.diag(spread**2),
        "reads": np.eye(STATES)[SENSED],
    }


def filter_fields() -> dict[str, Any]:
    """The record `estimate` of the kernels here."""
    scalars = dict.fromkeys(("burning", "position", "command"), 0.0)
    return {**scalars, "state": np.zeros(STATES), "covariance": np.zeros((STATES, STATES))}


@kernel
def begin_filter(model: Record, estimate: Record, setpoint: float, error: float, fuel: float, sun: float) -> None:
    """Take the bed to rest at its set point, unless the reading is too far off for that.

    Rest ties the load to the worth of the fuel, as a reading would.
    """
    state, covariance = estimate.state, estimate.covariance
    estimate.burning = estimate.position = estimate.command = fuel
    state[TEMPERATURE] = state[SENSED] = setpoint
    state[LOAD], state[WORTH], state[LIGHTNESS] = solar_bed.MIDDLE_LOAD, 1.0, 1.0
    doubt = model.noise / 10 + max(error * error - 9 * model.noise, 0.0)
    for row in range(STATES):
        for column in range(STATES):
            covariance[row, column] = doubt if max(row, column) <= SENSED else model.first[row, column]
    balance = np.zeros(STATES)
    balance[LOAD], balance[WORTH] = -1.0, net_heat(model.bed, setpoint, fuel, 0.0, 0.0)
    surplus = net_heat(model.bed, setpoint, fuel, sun, state[LOAD])
    correct(state, covariance, balance, -surplus, 1.0 + model.sun_noise, np.empty(STATES))


@kernel
def predict(model: Record, estimate: Record, command: float, sun: float, work: Array) -> None:
    """Advance by a period under this command and irradiance.

    `work` is (3, state, state), and starts with copies of the model's `transition` and `process`.
    """
    state, feeder, transition, process = estimate.state, model.feeder, work[0], work[1]
    wanted = command + min(feeder.delay, 1.0) * (estimate.command - command)
    move = min(max(wanted - estimate.position, -feeder.stroke), feeder.stroke)
    estimate.command, estimate.position = command, estimate.position + move
    estimate.burning, burnt = burn_out(model.burnout, estimate.burning, estimate.position)
    before, worth, load = state[TEMPERATURE], state[WORTH] + state[WORTH_DRIFT], state[LOAD] + state[LOAD_DRIFT]
    rise = heated(model.bed, before, worth * burnt, sun, load, model.period) - before
    state[TEMPERATURE] = before + state[LIGHTNESS] * rise
    state[SENSED] = sense(model.sensor, state[SENSED], before, state[TEMPERATURE])
    state[LOAD_DRIFT] *= transition[LOAD_DRIFT, LOAD_DRIFT]
    state[WORTH_DRIFT] *= transition[WORTH_DRIFT, WORTH_DRIFT]

    # The Jacobian leaves out the bed's own decay, which takes thousands of seconds.
    per_watt, per_fuel = model.per_joule * state[LIGHTNESS], net_heat(model.bed, before, 1.0, 0.0, 0.0)
    transition[TEMPERATURE, LOAD] = transition[TEMPERATURE, LOAD_DRIFT] = -per_watt
    transition[TEMPERATURE, WORTH] = transition[TEMPERATURE, WORTH_DRIFT] = per_watt * per_fuel * burnt
    transition[TEMPERATURE, LIGHTNESS] = rise
    transition[SENSED, TEMPERATURE], transition[SENSED, SENSED] = 1 - model.sensor.kept, model.sensor.kept
    for column in range(LOAD, STATES):
        transition[SENSED, column] = (1 - model.sensor.mean) * transition[TEMPERATURE, column]
    # The sun's reading is noisy, and a move comes earlier or later than the feeder's model says.
    process[TEMPERATURE, TEMPERATURE] = per_watt**2 * (model.sun_noise + (feeder.jitter * per_fuel * move) ** 2)
    predict_covariance(estimate.covariance, transition, process, work[2])


@kernel
def read(model: Record, estimate: Record, reading: float, gain: Array) -> None:
    """Take in the thermocouple. `gain` is working space."""
    state = estimate.state
    correct(state, estimate.covariance, model.reads, reading - state[SENSED], model.noise, gain)
    for factor in (WORTH, LIGHTNESS):
        state[factor] = min(max(state[factor], FACTORS[0]), FACTORS[1])
