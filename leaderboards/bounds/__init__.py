"""What each task's cost could be at best: a bound, an estimate, or an oracle that is given hidden values."""
