"""A user's plant log: reading it, fitting a model to it, and monitoring its loop."""
