"""The signal and power model, in plain NumPy."""
