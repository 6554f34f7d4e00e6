"""Learned controllers: exported actors, their wiring to a task, and the residual wrapper."""
