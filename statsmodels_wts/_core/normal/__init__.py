"""The bivariate normal distribution: its cdf, its series and its far tails."""
