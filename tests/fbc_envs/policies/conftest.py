import gymnasium as gym
import pytest


@pytest.fixture
def looped(request):
    """The costs of a plain loop, with a new policy for each episode; by default on the module's `TASK`, `SHORT`."""

    def costs_of(make_policy, env=None, episodes=3):
        env, costs = env or gym.make(request.module.TASK, **request.module.SHORT), []
        for episode in range(episodes):
            policy, (observation, _), cost, over = make_policy(), env.reset(seed=None if episode else 0), 0.0, False
            while not over:
                observation, _, terminated, truncated, info = env.step(policy(observation))
                cost, over = cost + info["cost"], terminated or truncated
            costs.append(cost)
        return pytest.approx(costs, rel=1e-6)

    return costs_of
