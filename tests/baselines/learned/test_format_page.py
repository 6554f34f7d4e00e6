"""The programs on docs/actor-format.md use nothing of this project, and must act as it does."""

import re
from pathlib import Path

import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.registry import actor_path

PAGE = Path(__file__).parents[3] / "docs" / "actor-format.md"


def episode(policy, task, steps=150):
    env, state, observations, actions = fbc_envs.Env(task), None, [], []
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        action, state = policy.predict(observation, state)
        observations.append(observation)
        actions.append(action)
        observation = env.step(action)[0]
    return np.array(observations), np.array(actions)


@pytest.mark.parametrize(
    ("name", "task", "program"),
    [
        ("recurrent-pg", "BoilerField", "run_recurrent"),
        ("recurrent-pg", "IncineratorLinear", "run_recurrent"),
        ("ppo", "BoilerField", "run_perceptron"),
        ("ppo", "IncineratorLinear", "run_perceptron"),
        ("sac", "BoilerServo", "run_perceptron"),
        ("residual-ppo", "BoilerServo", "run_perceptron"),
    ],
)
def test_the_pages_program_gives_the_actors_actions(name, task, program):
    code, names = "\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)), {}
    assert set(re.findall(r"import (\w+)", code)) == {"json", "numpy"}
    exec(code, names)
    actor = baselines.make(name, task)
    observations, expected = episode(actor, actor.task)
    inputs, wiring = [observations], actor.settings.get("wiring", {})
    if wiring.get("base"):
        base, state = baselines.make(wiring["base"], task, **wiring["base_settings"]), None
        inputs.append([])
        for observation in observations:
            action, state = base.predict(observation, state)
            inputs[1].append(action)
    found = np.array(list(names[program](actor_path(name, actor.task.id, 0), *inputs)))
    assert expected.std() > 1e-3 and found == pytest.approx(expected, abs=1e-5)
