"""A nonlinear MPC for the solar bed, from the task's own description, ranked beside the shipped controllers."""

import numpy as np

import baselines
import fbc_envs
import leaderboards

HORIZON, EARLY = 16, 4  # steps; a plan moves the feeder now, and once more after EARLY steps
MOVES = np.array([-0.3, -0.12, -0.04, -0.01, 0, 0.01, 0.04, 0.12, 0.3])  # in shares of the feeder's range
PLANS = np.stack(np.meshgrid(MOVES, MOVES[::2]), axis=-1).reshape(-1, 2)


class NonlinearMPC(baselines.Controller):
    """Simulates every plan on the nominal bed, under the expected sun, and makes the first move of the cheapest."""

    stateless = True

    def prepare(self):
        self.bed, known = self.task.dynamics(), self.task.disturbances()
        self.columns = [self.task.observations.index(name) for name in ("setpoint", "error", "fuel", "irradiance")]
        # After a cloud comes sun, and the reverse: the other spell's mean level, and the chance that it has come.
        self.other = np.array([known[spell].draws["irradiance"].mean for spell in ("sun", "cloud")])
        lasts = np.array([known[spell].lasts.mean for spell in ("cloud", "sun")])
        self.ended = -np.expm1(-np.outer(self.task.period * np.arange(HORIZON), 1 / lasts))

    def start(self, seen):
        setpoint, _, fuel, _ = seen[:, self.columns].T
        load = np.full(len(seen), self.bed.disturbances["engine_load"])
        return np.column_stack([fuel, setpoint, setpoint, load])  # the bed's three states, then the load

    def act(self, seen, memory):
        setpoint, error, fuel, sun = seen[:, self.columns].T[..., None]
        memory[:, :3] = self.bed.step(memory[:, :3], fuel, irradiance=sun[:, 0], engine_load=memory[:, 3])
        memory += (setpoint - error - memory[:, [2]]) * [0, 0.5, 0.4, -50]  # an observer with fixed gains

        sunny, state, cost = (sun > self.other.mean()).astype(int), memory[:, None, :3], 0.0
        first = np.clip(fuel + PLANS[:, 0] * self.task.actions.high, 0, self.task.actions.high)
        later = np.clip(first + PLANS[:, 1] * self.task.actions.high, 0, self.task.actions.high)
        for step in range(HORIZON):
            expected, planned = (
                sun + self.ended[step, sunny] * (self.other[sunny] - sun),
                first if step < EARLY else later,
            )
            state = self.bed.step(state, planned[..., None], irradiance=expected, engine_load=memory[:, [3]])
            cost += self.task.period * (state[..., 1] - setpoint) ** 2
        cost += self.task.move_charge * ((first - fuel) ** 2 + (later - first) ** 2 / EARLY)
        return np.take_along_axis(first, cost.argmin(axis=1, keepdims=True), axis=1)


if __name__ == "__main__":
    task = fbc_envs.make_task("SolarBedField")
    ranking = leaderboards.bench({"nonlinear-mpc": {task.id: NonlinearMPC(task)}}, episodes=10).frame()
    print(ranking[["method", "cost", "relative"]].to_string(index=False))
