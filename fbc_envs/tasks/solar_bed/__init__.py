"""The tasks on the solar-assisted bed, and their sunlight."""
