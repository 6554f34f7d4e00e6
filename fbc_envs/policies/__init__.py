"""The contract for a policy, its wrappers, and the one loop that runs it: what `evaluate` is made of."""
