"""Seeded logs of known plants, and the true peak sensitivity of a PID on them. It shares no code with the fit.

A plant has a lag of 20 to 200 s, a second of 5 to 40 % of that, and a dead time of 5 to 50 %. A log has a row
every 2 s, one to three steps each held for 3 to 5 times the sum of those, and noise of 0.3 to 3 % of a step's
effect.
"""

import zlib
from dataclasses import dataclass

import control
import numpy as np
import pandas as pd
from scipy.signal import cont2discrete, lfilter

PERIOD, TICKS = 2.0, 4  # the plant is simulated four times a row, so a dead time need not be whole rows
TICK = PERIOD / TICKS
KINDS = (
    *("clean", "unsettled", "warming up", "drifting", "second input"),
    *("set-point steps", "feedback alone", "integrating", "oscillating"),
)
THERMAL_KINDS = ("two modes", "early step", "bursts", "heat then cool")
MESSY_KINDS = (
    *("coarse sensor", "logged on change", "slow sensor", "noisy input"),
    *("saturated sensor", "saturated actuator", "outliers", "short", "nonlinear gain", "backlash"),
    *("negative gain", "tiny units", "huge units", "four lags", "filtered noise", "heavy noise", "lost rows"),
    *("cyclic disturbance", "long dead time", "inverse response", "lead", "runaway", "no effect", "thermostat"),
    *("feedback, coarse input", "feedback, noisy input", "feedback, slow log", "feedback, input early"),
    *("thermostat alone", "thermostat, pulsed", "early step, unsettled"),
)


@dataclass(frozen=True)
class Plant:
    num: list[float]
    den: list[float]
    dead_time: float

    @property
    def gain(self) -> float:
        """The steady gain; NaN for a plant that does not settle."""
        return self.num[-1] / self.den[-1] if self.den[-1] > 0 else np.nan

    def sampled(self) -> tuple[np.ndarray, np.ndarray]:
        num, den, _ = cont2discrete((self.num, self.den), TICK)
        return np.r_[np.zeros(round(self.dead_time / TICK)), num[0]], den

    def peak_sensitivity(self, kp: float, ti: float, td: float, period: float, **_: float) -> float:
        """Infinite where the loop is unstable. The hold counts as half a period of delay."""
        lag, delay = max(td / 10, period / 2), self.dead_time + period / 2
        num = np.polymul(self.num, kp * np.array([ti * (lag + td), ti + lag, 1]))
        den = np.polymul(self.den, [ti * lag, ti, 0])
        late_num, late_den = control.pade(delay, 8)
        if np.roots(np.polyadd(np.polymul(num, late_num), np.polymul(den, late_den))).real.max() >= 0:
            return np.inf
        s = 1j * np.geomspace(1e-5, np.pi / period, 4000)
        return float(np.abs(1 / (1 + np.polyval(num, s) / np.polyval(den, s) * np.exp(-delay * s))).max())


def lagged(signal: np.ndarray, lag: float) -> np.ndarray:
    kept = np.exp(-TICK / lag)
    return lfilter([1 - kept], [1, -kept], signal)


def make_log(kind: str, seed: int) -> tuple[pd.DataFrame, Plant]:
    """Columns `time`, `u`, `y`, the set point `sp` and the second input `d`; and the true plant."""
    random = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    if kind.startswith(THERMAL_KINDS):
        return thermal_log(kind, random)
    draw, sign = random.uniform, lambda: random.choice([-1, 1])
    gain, t1 = draw(0.5, 3) * (-1 if kind == "negative gain" else 1), 20 * 10 ** draw(0, 1)
    t2, dead_time = t1 * draw(0.05, 0.4), TICK * round(t1 * draw(0.05, 0.5) / TICK)
    dead_time *= 10 if kind == "long dead time" else 1
    shapes = {
        "runaway": [t1 * t2, t1 - t2 / 10, -0.1],
        "integrating": [t1 * t2, t1, 0],
        "oscillating": [t1**2 / 4, draw(0.2, 0.6) * t1, 1],
        "four lags": np.poly([-1 / t1, -1 / t2, -1.3 / t2, -2 / t2]) * t1 * t2**3 / 2.6,
    }
    zeros = {"inverse response": [-gain * t1 * draw(0.1, 0.6)], "lead": [gain * t1 * draw(0.3, 0.8)]}
    plant = Plant([*zeros.get(kind, []), gain], list(shapes.get(kind, [t1 * t2, t1 + t2, 1])), dead_time)
    settling, step = t1 + t2 + dead_time, draw(5, 15) * sign()
    effect, looped = abs(gain * step), kind.startswith(("feedback", "set-point", "thermostat"))
    count = (
        4 if looped else 3 if kind in ("nonlinear gain", "saturated actuator", "backlash") else random.integers(1, 4)
    )
    moments = np.cumsum([draw(1, 3), *draw(3, 5, count) * (0.2 if kind == "short" else 1)]) * settling
    time = TICK * np.arange(TICKS * max(round(moments[-1] / PERIOD), 25))
    moves = np.zeros(len(time))
    for moment, level in zip(moments[:-1], [1, draw(-0.8, 0.2), draw(0.6, 1.2), 0], strict=False):
        moves[time >= PERIOD * round(moment / PERIOD)] = level * step
    noise = random.normal(
        0, effect * (draw(0.1, 0.3) if kind == "heavy noise" else 0.003 * 10 ** draw(0, 1)), len(time)
    )

    second, extra = np.zeros(len(time)), np.zeros(len(time))
    if kind in ("second input", "no effect"):
        for moment in draw(0, time[-1], random.integers(1, 4)):
            second[time >= moment] += draw(0.15, 0.5) * sign()
        extra = effect * lagged(lagged(second, t1 * draw(0.5, 2)), t2)
    elif kind == "unsettled":
        extra = effect * draw(0.5, 2) * sign() * (t1 * np.exp(-time / t1) - t2 * np.exp(-time / t2)) / (t1 - t2)
    elif kind == "warming up":
        extra = -effect * draw(1, 3) * np.exp(-time / (t1 * draw(1, 6)))
    elif kind == "drifting":
        extra = effect * draw(0.3, 1.5) * sign() * time / time[-1]
    elif kind == "cyclic disturbance":
        extra = effect * draw(0.05, 0.5) * np.sin(time / (t1 * draw(0.2, 2)) + draw(0, 7))
    elif kind == "filtered noise":
        noise = 6 * lagged(noise, draw(2, 10))
    elif looped:
        load = lagged(lagged(random.normal(size=len(time)), 3 * t1), t1)
        extra = load * effect * draw(0.05, 0.25) / load.std()

    setpoint = gain * moves * (kind in ("set-point steps", "thermostat") or not looped)
    if looped:
        kp = t1 / (gain * draw(3, 6) * (dead_time + t2 / 2 + PERIOD))
        moves, output = closed_loop(plant, setpoint, extra + noise, kp, t1, kind, step)
    else:
        acting = {
            "saturated actuator": np.clip(moves, -0.6 * abs(step), 0.6 * abs(step)),
            "nonlinear gain": step * np.expm1((bend := draw(0.3, 1.2) * sign()) * moves / step) / bend,
            "backlash": moves
            - 0.15
            * abs(step)
            * pd.Series(np.sign(np.diff(moves, prepend=0))).replace(0, np.nan).ffill().fillna(0).to_numpy(),
            "no effect": 0 * moves,
        }
        output = lfilter(*plant.sampled(), acting.get(kind, moves)) + extra + noise
    log = pd.DataFrame({"time": time, "u": 50 + moves, "y": 200 + output, "sp": 200 + setpoint, "d": second})
    return spoilt(log[::TICKS].reset_index(drop=True), plant, kind, effect, random)


def thermal_log(kind: str, random: np.random.Generator) -> tuple[pd.DataFrame, Plant]:
    """Tests as people make them on ovens and tanks, read by a sensor that is often coarse."""
    draw, gain = random.uniform, random.uniform(0.5, 3)
    if kind in ("two modes", "heat then cool"):
        fast, share = draw(10, 30) * (1 if kind == "two modes" else 4), draw(0.15, 0.6)
        slow, t2 = fast * draw(5, 12), fast * draw(0.02, 0.3)
        num = [gain * (share * slow + (1 - share) * fast), gain]
        plant = Plant(num, list(np.polymul([fast * slow, fast + slow, 1], [t2, 1])), fast * draw(0, 0.2))
        if kind == "heat then cool":  # It ends long before the slow mode has settled.
            holds = [fast * draw(0.05, 0.5), fast * draw(0.5, 1.5), slow * draw(0.7, 2)]
        elif random.random() < 0.5:
            holds = [fast * draw(1, 5), *slow * draw(2, 4, random.integers(1, 4))]
        else:
            holds = slow * 0.3 * 10 ** draw(0, 1, 10)
    else:
        lag = 100 * 10 ** draw(0, 1) if kind != "bursts" else draw(200, 600)
        t2, dead_time = lag * draw(0.02, 0.15, 2) * (random.random(2) < (1 if kind == "bursts" else 0.5, 0.5))
        plant = Plant([gain], list(np.polymul([lag, 1], [t2, 1])), dead_time)
        holds = [max(lag * 0.003 * 10 ** draw(0, 2), PERIOD), lag * draw(4, 7)]
    ends = TICKS * np.round(np.cumsum(holds) / PERIOD)
    ticks = np.arange(int(ends[-1]))
    moves = np.searchsorted(ends, ticks, side="right") % 2.0
    effect = gain * (0.1 if kind == "bursts" else np.ptp(lfilter(*plant.sampled(), moves)) / gain)
    unseen = random.normal(0, effect * 0.002 * 10 ** draw(0, 1), len(ticks))
    if random.random() < 0.5:  # a load that wanders
        load = lagged(random.normal(size=len(ticks)), ticks[-1] * TICK * draw(0.005, 0.05))
        unseen += load * effect * draw(0.003, 0.02) / load.std()
    if kind == "early step, unsettled":
        unseen += effect * draw(0.3, 1.5) * random.choice([-1, 1]) * np.exp(-ticks * TICK / lag)
    if kind == "bursts":
        moves = bursts(plant, effect - unseen, *np.round(lag * draw(0.03, 0.1, 2) / PERIOD).astype(int))
    output, quantum = lfilter(*plant.sampled(), moves) + unseen, effect * draw(0.001, 0.01)
    log = pd.DataFrame({"time": ticks * TICK, "u": moves, "y": 20 + quantum * np.round(output / quantum)})
    return log[::TICKS].reset_index(drop=True), plant


def bursts(plant: Plant, threshold: np.ndarray, on_rows: int, off_rows: int) -> np.ndarray:
    """The input of a thermostat that, whenever the plant is too cold, heats for a set time and then pauses."""
    num, den = plant.sampled()
    moves, state, tick = np.zeros(len(threshold)), np.zeros(len(num) - 1), 0
    while tick < len(moves):
        cold = tick > 0 and state[0] < threshold[tick]
        moves[tick : tick + TICKS * on_rows] = cold
        until = tick + TICKS * (on_rows + off_rows if cold else 1)
        state, tick = lfilter(num, den, moves[tick:until], zi=state)[1], until
    return moves


def closed_loop(
    plant: Plant, setpoint: np.ndarray, unseen: np.ndarray, kp: float, ti: float, kind: str, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Under a PI, or a thermostat, that acts once a row."""
    num, den = plant.sampled()
    moves, output = np.zeros(len(setpoint)), np.zeros(len(setpoint))
    state, integral, move = np.zeros(len(num) - 1), 0.0, abs(step)
    for tick in range(0, len(setpoint), TICKS):
        error = setpoint[tick] - state[0] - unseen[tick]
        integral += error * PERIOD / ti
        if kind == "thermostat, pulsed":  # on for a share of each ten rows
            move = abs(step) * np.sign(kp * (error + integral) / abs(step) - (tick // TICKS % 10 - 4.5) / 5)
        elif not kind.startswith("thermostat"):
            move = kp * (error + integral)
            move = float(np.round(move * 2) / 2) if kind == "feedback, coarse input" else move
        elif abs(error) > 0.05 * abs(plant.num[0] * step):
            move = 2 * abs(step) * np.sign(error)
        moves[tick : tick + TICKS] = move
        output[tick : tick + TICKS], state = lfilter(num, den, moves[tick : tick + TICKS], zi=state)
    return moves, output + unseen


def spoilt(
    log: pd.DataFrame, plant: Plant, kind: str, effect: float, random: np.random.Generator
) -> tuple[pd.DataFrame, Plant]:
    """What the instruments and the logger do to a log."""
    if kind in ("coarse sensor", "logged on change"):
        quantum = effect * random.uniform(0.03, 0.2)
        log["y"] = quantum * np.round(log["y"] / quantum)
        log = log[(log["u"].diff() != 0) | (log["y"].diff() != 0) | (kind == "coarse sensor")]
    elif kind == "saturated sensor":
        log["y"] = log["y"].clip(200 - 0.7 * effect, 200 + 0.7 * effect)
    elif kind == "outliers":
        rows = random.choice(len(log), 1 + len(log) // 100, replace=False)
        log.loc[rows, "y"] += effect * random.choice([-30, -1, 0.3, 3], len(rows))
    elif kind == "lost rows":
        log = log[(random.random(len(log)) > 0.3) | (log["u"].diff() != 0)]
    elif kind == "slow sensor":
        log["y"] = log["y"].where(log.index % random.integers(2, 6) == 0).ffill()
    elif kind in ("noisy input", "feedback, noisy input"):
        log["u"] += random.normal(0, random.uniform(0.02, 0.2) * log["u"].std(), len(log))
    elif kind == "feedback, slow log":
        log = log[::5]
    elif kind == "feedback, input early":
        log = log.assign(u=log["u"].shift(-1))[:-1]
    elif kind.endswith("units"):
        of_input, of_output = (1e-6, 1e-12) if kind == "tiny units" else (1e5, 1e12)
        log = log.assign(u=log["u"] * of_input, y=log["y"] * of_output)
        plant = Plant([plant.num[0] * of_output / of_input], plant.den, plant.dead_time)
    return log, plant
