"""The methods that present a fit: summaries and plots."""

from collections.abc import Sequence
from typing import Any

from ..post import figures, summary
from .base import ResultsBase


class Reports(ResultsBase):
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """Summarise the fit.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response and the parameters, and another title.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summary.summary(self.record, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """Summarise the fit as `summary` does, with its ``tables`` as frames and numbers in `float_format`."""
        return summary.summary2(self.record, yname, xname, title, alpha, float_format)

    def plot_forest(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Plot the slopes with their intervals: as odds ratios, under the logit link.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return figures.forest(self.record, ax, alpha)

    def plot_fitted(self, ax: Any = None, *, by: Any = None) -> Any:
        """Plot fitted category probabilities as stacked bars, and the observed shares as marks, at each visit.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        by : str or array_like, optional
            A variable of the model, or a value for each row used, whose groups get bars of their own.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return figures.fitted(self.record, ax, by)

    def plot_corr(self, ax: Any = None) -> Any:
        """Plot the latent correlation matrix.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return figures.latent_correlation(self.record, ax)
