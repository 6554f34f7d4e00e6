"""The tasks on the bubbling-bed boiler, and the plant file that scales them to a user's plant."""
