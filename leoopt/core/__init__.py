"""What every layer shares: settings, errors, geometry, plans and random streams."""
