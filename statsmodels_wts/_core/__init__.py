"""The estimator, on arrays alone. Start reading at `fit.fit_panel`.

Shapes are written with n rows, m clusters, d rows in a cluster, K categories, q = K - 1 cutpoints, P parameters of
the margin and r parameters of the latent correlation.
"""
