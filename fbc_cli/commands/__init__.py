"""One thin module per subcommand, each with a `command`. Heavy imports wait inside it, to keep `--help` quick."""
