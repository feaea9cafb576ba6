# One deployment, read from the JSON or YAML file at scenario.path.
kind: file
