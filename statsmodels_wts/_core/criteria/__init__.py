"""The penalty of the CL1 criteria, and the errors of the latent correlations."""
