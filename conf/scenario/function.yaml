# Deployments from your own function, at scenario.function. scenario=FILE.py:FUNCTION sets both.
kind: function
