"""Controller tuning as a suite of black-box problems, and the comparison of samplers on them."""
