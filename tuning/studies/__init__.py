"""Optuna studies: the objective, its samplers, and where trials are kept."""
