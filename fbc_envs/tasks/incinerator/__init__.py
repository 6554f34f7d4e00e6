"""The tasks on the waste incinerator, and their quadratic cost."""
