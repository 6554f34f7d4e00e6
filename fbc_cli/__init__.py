"""The `fbc` command."""
