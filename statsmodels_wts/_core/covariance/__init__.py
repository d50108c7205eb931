"""Step 5: the covariance of the estimates, and its degrees of freedom."""
