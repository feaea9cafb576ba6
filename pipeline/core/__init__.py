"""What every layer shares: the console, errors, files, signals and the environment."""
