"""Running a benchmark: which policies run on which tasks."""
