"""What to warn of in data that can be fitted, and whether the data can carry a correlation structure."""
