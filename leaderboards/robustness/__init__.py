"""What a policy costs under faults, its stability margins, and its cost against travel."""
