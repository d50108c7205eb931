"""Steps 1 and 4: the estimating equations and their roots."""
