"""Plots of frames and arrays. Each draws on `ax`, or on a new figure, and returns the figure.

`alert` is a warning to print in the corner. matplotlib is imported on first use.
"""

from .estimates import curves
from .fitted import boxes, correlation, means, stacked_shares

__all__ = ["boxes", "correlation", "curves", "means", "stacked_shares"]
