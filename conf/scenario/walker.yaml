# An ideal Walker shell over the table at scenario.sites, or else over ten central European cities.
kind: walker
