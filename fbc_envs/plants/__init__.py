"""The physics of each plant, in physical units."""
