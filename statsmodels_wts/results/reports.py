"""The methods that present a fit: summaries and plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..post import figures, summary
from .base import ResultsBase


class Reports(ResultsBase):
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | Mapping[str, str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        cutpoints: bool = True,
    ) -> Any:
        """Summarise the fit.

        Parameters
        ----------
        yname, title : str, optional
            Another name for the response, and another title.
        xname : list or dict, optional
            Other names for the parameters: one for each, or a dict from some of their names to new ones.
        alpha : float
            One minus the level of the intervals.
        cutpoints : bool
            False lists the slopes alone, which suits a long scale.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summary.summary(self.record, yname, xname, title, alpha, cutpoints)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | Mapping[str, str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        *,
        cutpoints: bool = True,
    ) -> Any:
        """Summarise the fit as `summary` does, with its ``tables`` as frames and numbers in ``float_format``."""
        return summary.summary2(self.record, yname, xname, title, alpha, cutpoints, float_format)

    def plot_forest(self, ax: Any = None, *, terms: Any = None, labels: Any = None, alpha: float = 0.05) -> Any:
        """Plot the slopes with their intervals: as odds ratios or rate ratios, where the link gives those.

        An interaction's ratio is a ratio of such ratios, and gets an open mark.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        terms : str or list of str, optional
            The terms or slopes to show, in this order. ``"trt"`` stands for ``C(trt)``. By default all.
        labels : list or dict, optional
            A label for each row, or a dict from some of the slopes' names to their labels.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return figures.forest(self.record, ax, terms, labels, alpha)

    def plot_fitted(self, ax: Any = None, *, by: Any = None) -> Any:
        """Plot what the model fits at each visit as bars, and what was observed as marks.

        The bars stack the categories' probabilities, or for counts show the mean. Both sides follow the weights.
        Over 11 ordered categories are merged into about 7 bands, and over 24 times into about 10 periods.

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
