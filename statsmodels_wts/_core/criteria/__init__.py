"""The CL1 and the robust criteria, and the errors of the latent correlations."""
