"""`fbc/BoilerField-v0`: announced set points and unannounced fuels, with a worn feeder that costs to move."""

from types import MappingProxyType
from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import cost_parts
from fbc_envs.runtime.draws import uniform
from fbc_envs.runtime.faults import FAULTS
from fbc_envs.runtime.records import Record
from fbc_envs.runtime.signals import Signal, Signals
from fbc_envs.task import Kernels, Outcome
from fbc_envs.tasks.boiler.base import BoilerTask, advance_quiet, begin_boiler, begin_quiet, fire, report, set_furnace
from fbc_envs.tasks.boiler.servo import REACH, next_setpoint
from fbc_envs.tasks.loop import feed, observe_loop, reschedule

PLANT_CHANNEL, HOLD_CHANNEL, FUEL_CHANNEL, LOAD_CHANNEL = 2, 4, 5, 6
NOTICE = 200.0  # s from a set point's announcement until it holds
FIRST_STEP, HOLD, FUEL_LASTS = (220.0, 400.0), (400.0, 800.0), (900.0, 2100.0)  # s
# Factors on the nominal. An episode draws the lags once, and the others anew with each fuel.
FACTORS = {"gain": (0.8, 1.3), "t1": (0.85, 1.15), "t2": (0.85, 1.15), "t3": (0.7, 1.5), "dead_time": (0.8, 1.6)}
SHIFTED_FACTORS = {"gain": (0.6, 1.5), "t1": (0.7, 0.85), "t2": (1.15, 1.35), "t3": (1.5, 1.9), "dead_time": (1.6, 2.2)}
FUEL_HEAT, SHIFTED_FUEL_HEAT = 25.0, 40.0  # K; the most that a fuel adds to the heat input or takes from it
DROOP = (0.2, 0.5)  # by what share the gain is lower at the top of the feeder's range, and higher at the bottom
STROKE_TIME = (20.0, 60.0)  # s
MILD_FAULTS = {
    "stiction": (0.0, 0.005),
    "backlash": (0.0, 0.01),
    "delay": (0, 2),
    "noise": (1.0, 1.5),
    "drift": (0.0, 1.0),
    "dropout": (0.0, 0.05),
}


@kernel
def drooping(fuel: float, droop: float) -> float:
    """What `fuel` above the operating point is worth, where the gain falls by the share `droop` per unit of it."""
    return fuel * (1 - droop * fuel / 2)


@kernel
def _between(episode: Record, channel: int, index: int, ends: Any) -> float:
    return uniform(episode.key, channel, index, ends[0], ends[1])


@kernel
def _steps(setup: Record, episode: Record, channel: int, now: int, seconds: tuple[float, float]) -> int:
    return int(_between(episode, channel, now, seconds) * setup.steps_per_second)


@kernel
def _next_fuel(setup: Record, episode: Record) -> int:
    last = episode.hidden.last_fuel
    return last + _steps(setup, episode, LOAD_CHANNEL, last, FUEL_LASTS)


@kernel
def _next_event(setup: Record, episode: Record) -> int:
    """The step from which the next set point holds."""
    last = episode.hidden.last_event
    return max(last + _steps(setup, episode, HOLD_CHANNEL, last, HOLD if last else FIRST_STEP), setup.notice + 1)


@kernel
def redraw_fuel(setup: Record, episode: Record) -> bool:
    step = _next_fuel(setup, episode)
    if step >= episode.step:
        episode.hidden.next_fuel = step
    return step >= episode.step


@kernel
def redraw_setpoint(setup: Record, episode: Record) -> bool:
    return reschedule(episode, _next_event(setup, episode), episode.step + setup.notice + 1)


@kernel
def _new_fuel(setup: Record, episode: Record, now: int) -> None:
    fuel, factors = episode.hidden.fuel, setup.factors
    fuel.gain = _between(episode, FUEL_CHANNEL, 4 * now, factors.gain)
    fuel.t3 = _between(episode, FUEL_CHANNEL, 4 * now + 1, factors.t3)
    fuel.dead_time = _between(episode, FUEL_CHANNEL, 4 * now + 2, factors.dead_time)
    episode.hidden.offset = uniform(episode.key, FUEL_CHANNEL, 4 * now + 3, -setup.fuel_heat, setup.fuel_heat)
    episode.hidden.last_fuel = now
    episode.hidden.next_fuel = _next_fuel(setup, episode)
    set_furnace(setup, episode, fuel.gain, fuel.t1, fuel.t2, fuel.t3, fuel.dead_time)


@kernel
def _announce_nothing(setup: Record, episode: Record) -> None:
    episode.next_setpoint, episode.steps_to_setpoint = episode.loop.setpoint, setup.notice


@kernel
def begin(setup: Record, episode: Record) -> None:
    hidden = episode.hidden
    hidden.fuel.t1 = _between(episode, PLANT_CHANNEL, 0, setup.factors.t1)
    hidden.fuel.t2 = _between(episode, PLANT_CHANNEL, 1, setup.factors.t2)
    hidden.droop = _between(episode, PLANT_CHANNEL, 2, setup.droop)
    _new_fuel(setup, episode, 0)
    begin_boiler(setup, episode, 0.0, 0.0)  # At rest: the operating point is that of the first fuel.
    hidden.next_event = _next_event(setup, episode)
    _announce_nothing(setup, episode)


@kernel
def advance(setup: Record, episode: Record) -> Outcome:
    hidden, now = episode.hidden, episode.step + 1
    if episode.step == hidden.next_fuel:
        _new_fuel(setup, episode, episode.step)
    fed = feed(setup, episode)
    outcome = fire(setup, episode, fed, drooping(fed - setup.boiler.rest_fuel, hidden.droop))
    left = hidden.next_event - now
    if left == 0:
        episode.loop.setpoint = episode.next_setpoint
        hidden.last_event = now
        hidden.next_event = _next_event(setup, episode)
        _announce_nothing(setup, episode)
    elif left == setup.notice:
        episode.next_setpoint = next_setpoint(setup, episode, now)
    elif left < setup.notice:
        episode.steps_to_setpoint = left
    return outcome


@kernel
def observe(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*observe_loop(setup, episode), episode.next_setpoint, episode.steps_to_setpoint * setup.period)


@kernel
def report_field(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*report(setup, episode), *cost_parts(episode))


@kernel
def begin_quiet_field(setup: Record, episode: Record) -> None:
    begin_quiet(setup, episode)
    _announce_nothing(setup, episode)


@kernel
def advance_quiet_field(setup: Record, episode: Record) -> Outcome:
    outcome = advance_quiet(setup, episode)
    _announce_nothing(setup, episode)
    return outcome


class BoilerField(BoilerTask):
    id = "fbc/BoilerField-v0"
    summary = (
        "Follow announced set points through changes of fuel, with worn devices and a charge for moving the feeder."
    )
    difficulty = (
        "Most of the cost arises around the set-point steps, which are announced, so a controller can start early. To "
        "do so it must know the gain and the dead time, which change with the fuel, and work through a worn feeder "
        "whose every move is charged."
    )
    is_field = True
    reference = "pid-2dof"
    scenarios = ()
    described_by = "fbc_envs.tasks.boiler.description:Field"
    kernels = Kernels(begin, advance, observe, report_field)
    quiet_kernels = Kernels(begin_quiet_field, advance_quiet_field, observe, report_field)
    redraws = (redraw_fuel, redraw_setpoint)
    seconds = 3600.0
    usual_error = 5.0
    movement_seconds = 150.0
    setpoint_reach = REACH
    drift = 8.0
    factors = MappingProxyType(FACTORS)
    fuel_heat = FUEL_HEAT
    droop = DROOP
    longest_dead_time = SHIFTED_FACTORS["dead_time"][1]

    def configure(self) -> None:
        super().configure()
        scale, setpoint = self.site.time_scale, self.observations["setpoint"]
        self.notice = round(NOTICE * scale / self.period) * self.period
        """Seconds from a set point's announcement until it holds."""
        self.movement_weight *= scale**2
        self.report_cost_parts()
        fastest, slowest = (min(seconds * scale, FAULTS["stroke_time"].most) for seconds in STROKE_TIME)
        self.drawn_faults = {"stroke_time": (fastest, slowest), **MILD_FAULTS}
        self.observations = Signals(
            *self.observations,
            Signal("next_setpoint", setpoint.unit, setpoint.centre, setpoint.scale),
            Signal.spanning("time_to_setpoint", "s", 0.0, self.notice),
        )

    def setup(self) -> dict[str, Any]:
        site, rest = self.site, self.plant.parameters.rest_fuel
        reach = max(site.fuel_high - rest, rest - site.fuel_low)
        return {
            **super().setup(),
            "factors": SHIFTED_FACTORS if self.shifted else FACTORS,
            "fuel_heat": site.output_scale * (SHIFTED_FUEL_HEAT if self.shifted else FUEL_HEAT),
            "droop": [share / reach for share in DROOP],
            "notice": round(self.notice / self.period),
        }

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["hidden"] |= {"droop": 0.0, "next_fuel": 0, "last_fuel": 0, "fuel": dict.fromkeys(FACTORS, 1.0)}
        return {"next_setpoint": 0.0, "steps_to_setpoint": 0, **state}
