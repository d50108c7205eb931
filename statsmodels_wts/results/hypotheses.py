"""The methods that test hypotheses about the parameters."""

from collections.abc import Sequence
from typing import Any

from .._input import options
from ..post import hypotheses, terms
from .base import ResultsBase


class Hypotheses(ResultsBase):
    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, as in statsmodels. Text may use any name in `params`."""
        return hypotheses.t_test(self.record, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as in statsmodels. Text may use any name in `params`."""
        return hypotheses.wald_test(self.record, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    @options.checks_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
        *,
        type: int | None = None,
    ) -> Any:
        """Test each term's slopes jointly.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one slope.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table, each with its name.
        combine_terms : list of str, optional
            Variables, each of which gets a joint test of all the terms that use it.
        scalar : bool
            As in statsmodels, but the statistics are always scalars.
        type : 3, optional
            Test each term as if every factor were sum-coded, so that a main effect is the plain average over the
            levels of the factors that it interacts with. By default the slopes are tested as they are coded, as in
            statsmodels, with a warning where that is the effect at a reference level only. Either way, a number that
            a term interacts with stands at zero, and gets the warning unless it is centred.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            With a row for each term in ``table``.
        """
        return terms.test_terms(self.record, skip_single, extra_constraints or (), combine_terms or (), type)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> Any:
        """Compare every two levels of a categorical term, with adjusted p-values, as in statsmodels."""
        return terms.test_pairwise(self.record, term_name, method, alpha, factor_labels)
