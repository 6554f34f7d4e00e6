"""`ppo`, `residual-ppo` and `sac`, which Stable-Baselines3 trains."""
