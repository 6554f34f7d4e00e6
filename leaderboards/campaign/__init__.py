"""The campaign that tunes, trains and evaluates every shipped row."""
