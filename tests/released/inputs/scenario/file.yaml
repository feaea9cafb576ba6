kind: file
path: inputs/scenario.json
