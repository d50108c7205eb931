"""The methods that test hypotheses about the parameters."""

from collections.abc import Sequence
from typing import Any

from ..post import hypotheses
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

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term's slopes jointly, as in statsmodels. The statistics are always scalars."""
        combine_terms = [combine_terms] if isinstance(combine_terms, str) else combine_terms
        return hypotheses.test_terms(self.record, skip_single, extra_constraints or (), combine_terms or ())

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> Any:
        """Compare every two levels of a categorical term, with adjusted p-values, as in statsmodels."""
        return hypotheses.test_pairwise(self.record, term_name, method, alpha, factor_labels)
