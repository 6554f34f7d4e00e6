"""Any policy, behind any wrappers, on a task's episodes: what `evaluate` is made of."""
