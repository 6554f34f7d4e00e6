"""The tasks on the circulating fluidized bed, and their cost."""
