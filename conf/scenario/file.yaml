# Deployments from scenario.path: a JSON or YAML file, a folder of them, or a pattern.
kind: file
