# The satellites of the TLE or OMM file at scenario.orbits, over the table at scenario.sites.
kind: constellation
