"""An exothermic stirred tank, in minutes, at its unstable steady state: fbc bench examples/reactor.py:task"""

import numpy as np

import fbc_envs


def rates(x, u, p):
    concentration, temperature = x
    (coolant,) = u
    feed, cooling = p
    reaction = 7.2e10 * np.exp(-8750 / temperature) * concentration
    return feed - concentration - reaction, 350 - temperature + 209.2 * reaction + cooling * (coolant - temperature)


task = fbc_envs.from_model(
    rates,
    period=0.05,
    states={"concentration": 0.5, "temperature": 350},
    parameters={"feed": 1.0, "cooling": 2.092},
    inputs={"coolant": (270, 330)},
    outputs={"temperature": (345, 355)},
    noise=0.05,
    units={"concentration": "mol/l", "temperature": "K", "coolant": "K"},
    name="Reactor",
)

if __name__ == "__main__":
    print("The poles, per minute:", np.linalg.eigvals(task.model().A))
