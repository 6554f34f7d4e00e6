"""Train PPO with plain Stable-Baselines3, and save what `fbc bench` needs to rank it:

fbc bench SolarBedClouds --policy model.zip --normalization vecnormalize.pkl
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import fbc_envs
from fbc_envs.sb3 import ScoreCallback, make_vec_env

TASK, STEPS = "fbc/SolarBedClouds-v0", 100_000  # A start; a good policy takes some millions.

venv = VecNormalize(make_vec_env(TASK, n_envs=128, seed=0, signals=False), gamma=0.9)
model = PPO("MlpPolicy", venv, n_steps=32, batch_size=1024, n_epochs=4, gamma=0.9, learning_rate=2e-3, seed=0)
scores = ScoreCallback(every=50_000)
model.learn(STEPS, callback=scores)
model.save("model.zip")
venv.save("vecnormalize.pkl")

print("learning curve:", scores.curve)
result = fbc_envs.evaluate(model, TASK)  # behind the wrappers of its own environment
print(f"ISE {result.cost.mean():.0f} K² s, {result.trips.sum()} trips")
