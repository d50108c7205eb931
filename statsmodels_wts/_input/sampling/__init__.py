"""Groups, clusters, strata and visits; who left; and the grid of an imputation."""
