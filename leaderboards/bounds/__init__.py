"""What each task's cost could be at best: a bound, an estimate, or a controller that is told hidden values."""
