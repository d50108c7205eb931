"""The estimator, on arrays alone. Start reading at `fit.py`.

Shapes are written with n rows, m groups, d rows in a group, K categories, q = K - 1 cutpoints, P parameters of
the margin and r parameters of the latent correlation. A row has e predictors, and p covariates with L sets of slopes.
"""
