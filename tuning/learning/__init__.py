"""Training with Stable-Baselines3, and the studies of its hyper-parameters."""
