"""Predictive controllers of one loop that estimate their plant as they run, and anticipate what its task draws."""
