"""From what a user typed to a policy."""
