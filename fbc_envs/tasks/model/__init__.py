"""A set-point task on a model of the user's own: a linear system, a function of rates, or a plant file."""
