kind: walker
sites: inputs/cities.csv
n_satellites: 3
