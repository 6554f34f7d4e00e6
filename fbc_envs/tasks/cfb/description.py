"""What the tasks on the circulating bed tell their controllers. The operating point is the best air at middle load."""

import numpy as np

from fbc_envs.description import Description, Distribution, Disturbance, Dynamics, Event, LinearModel
from fbc_envs.linear import linearize
from fbc_envs.plants.cfb.circuit import VOLUMES
from fbc_envs.plants.cfb.furnace import furnace_fields, run, supply
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.plants.cfb.parameters import COAL_RANGE, DATUM
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.cfb.base import CURVE_LOADS, LAGS, CfbTask, lagged
from fbc_envs.tasks.cfb.draws import DURATION, START
from fbc_envs.tasks.cfb.load_follow import LOADS

_MIDDLE = len(CURVE_LOADS) // 2
# A state of `dynamics` is the furnace's, then the instruments', then the last action.
_SENSED, _AIR = 2 * VOLUMES, 2 * VOLUMES + len(LAGS)


@compiled
def _run(furnace: Record, states: Array, coal: Array, seconds: float, outputs: Array) -> None:
    """Hold each state's air for `seconds`, which may be 0, and give the true outputs."""
    for row in range(len(states)):
        state, fired = states[row], coal[row, 0]
        for i in range(VOLUMES):
            furnace.heat[i].value, furnace.char[i].value = state[i] - DATUM, state[VOLUMES + i]
        if seconds:
            run(furnace, state[_AIR] * fired, state[_AIR + 1], fired, seconds)
        else:
            supply(furnace, state[_AIR] * fired, state[_AIR + 1], fired)
        for i in range(VOLUMES):
            state[i], state[VOLUMES + i] = furnace.heat[i].value + DATUM, furnace.char[i].value
        for column, value in enumerate(read_flue(furnace)):
            outputs[row, column] = value


class AirTrim(Description[CfbTask]):
    """`CfbAirTrim`: one load, and one `change` of the furnace, whose draws are shares of the nominal parameters."""

    def model(self) -> LinearModel:
        task, coal, (air_per_coal, share) = self.task, CURVE_LOADS[_MIDDLE], self.task.curves[_MIDDLE]
        bare = linearize(task.plant, {"total_air": air_per_coal * coal, "primary_share": share, "coal": coal})
        by_inputs = np.array([[coal, 0, air_per_coal], [0, 1, 0], [0, 0, 1]])  # The total air is a product.
        b, d, sensing = bare.B @ by_inputs, bare.D @ by_inputs, np.diag(1 / LAGS)
        measured = [f"measured_{name}" for name in bare.outputs]
        return LinearModel(
            A=np.block([[bare.A, np.zeros_like(bare.C.T)], [sensing @ bare.C, -sensing]]),
            B=np.vstack([b, sensing @ d]),
            C=np.block([[np.zeros_like(bare.C), np.eye(len(LAGS))], [bare.C, np.zeros_like(sensing)]]),
            D=np.vstack([np.zeros_like(d), d]),
            states=[*bare.states, *measured],
            inputs=[*task.actions.names, "coal"],
            outputs=[*measured, *bare.outputs],
            rest_state=np.concatenate([bare.rest_state, bare.rest_outputs]),
            rest_inputs=np.array([air_per_coal, share, coal]),
            rest_outputs=np.tile(bare.rest_outputs, 2),
        )

    def disturbances(self) -> dict[str, Disturbance]:
        halves, changes = (0.0, 0.5, 0.5, 1.0), self.task.usual_changes
        shares = {name: Distribution((*down, *up), halves) for name, (down, up) in changes.items() if any(down + up)}
        return {
            "coal": Distribution(COAL_RANGE),
            "change": Event({**shares, "duration": Distribution(DURATION)}, first=Distribution(START)),
            "o2_drift": Distribution.either_sign(self.task.o2_drift),
        }

    def dynamics(self) -> Dynamics:
        task, model = self.task, self.model()
        furnace, kept = record(**furnace_fields(task.plant.parameters))[0], np.exp(-task.period / LAGS)

        def true_outputs(states: Array, coal: Array, seconds: float) -> Array:
            outputs = np.empty((len(states), len(LAGS)))
            _run(furnace, states, coal, seconds, outputs)
            return outputs

        def advance(states: Array, actions: Array, coal: Array) -> Array:
            moved = np.hstack([states[:, :_AIR], actions])
            moved[:, _SENSED:_AIR] = lagged(kept, states[:, _SENSED:_AIR], true_outputs(moved, coal, task.period))
            return moved

        return Dynamics(
            states=[*model.states, *task.actions.names],
            actions=task.actions,
            outputs=model.outputs,
            disturbances={"coal": float(CURVE_LOADS[_MIDDLE])},
            period=task.period,
            rest_state=np.concatenate([model.rest_state, task.curves[_MIDDLE]]),
            rest_action=task.curves[_MIDDLE].copy(),
            advance=advance,
            read=lambda states, coal: np.hstack([states[:, _SENSED:_AIR], true_outputs(states.copy(), coal, 0.0)]),
        )


class LoadFollow(AirTrim):
    """`CfbLoadFollow` and `CfbField`: the `load` also ramps to new levels. Each `lasts` from the end of its ramp."""

    def disturbances(self) -> dict[str, Disturbance]:
        level, hold, ramp = (Distribution(LOADS[name]) for name in ("level", "hold", "ramp"))
        return {**super().disturbances(), "load": Event({"coal": level, "ramp": ramp}, hold, hold)}
