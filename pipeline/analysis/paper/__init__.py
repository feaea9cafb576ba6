"""The figures and claims that belong to the paper's experiments."""
