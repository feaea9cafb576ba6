"""One module for each subcommand. Its `run(arguments)` returns the exit status."""
