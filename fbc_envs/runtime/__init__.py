"""What runs any task: compiled kernels, records, random draws, and the batch of episodes."""
