import control
import numpy as np
import pytest


@pytest.fixture
def closed_loop():
    """Runs a controller on python-control's sampling of its task's nominal model, in steps of 1 s."""

    def run(policy, setpoints, disturbances=0.0):
        task, model = policy.task, policy.task.model()
        plant = control.c2d(control.ss(model.A, model.B[:, :1], model.C[:1], 0), 1.0)
        state, line = np.zeros(len(model.A)), [0.0] * round(model.dead_time)
        rest, names, memory, fuel, readings = model.rest_outputs[0], task.observations.names, None, 0.0, []
        for setpoint, disturbance in np.broadcast(setpoints, disturbances):
            readings.append((plant.C @ state).item() + disturbance)
            shown = dict(zip(model.inputs, model.rest_inputs, strict=True))
            shown |= {"setpoint": rest + setpoint, "error": setpoint - readings[-1], "fuel": shown["fuel"] + fuel}
            seen = np.array([[shown.get(name, 0.0) for name in names]])
            memory = policy.start(seen) if memory is None else memory
            fuel = policy.act(seen, memory).item() - model.rest_inputs[0]
            for _ in range(round(task.period)):
                line.append(fuel)
                state = plant.A @ state + plant.B[:, 0] * line.pop(0)
        return np.array(readings)

    return run
