kind: constellation
orbits: inputs/orbits.tle
sites: inputs/sites.csv
n_satellites: 3
step_s: 10
