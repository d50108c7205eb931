"""Each row's part of O and C, in no more functions than the series has terms.

On a long scale the series has fewer terms than a row has functions. Write a row's terms as F = Q T, where Q, (q, rank),
has orthonormal columns. Whatever is orthogonal to Q is uncorrelated with all other rows, and keeps its weight under
independence. So only the system with the terms T and the slopes Q'C is solved. This is exact: it is the Woodbury
identity (Hager 1989) in symmetric form.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, inverse_cholesky, transpose
from ..margins.basis import Basis

RIDGE = 1e-12  # added to F'F, whose eigenvalues lie between zero and one, so that it has a Cholesky factor


@dataclass(frozen=True)
class Reduced:
    """Some visits of a batch, in k functions for each row."""

    basis: Basis
    terms: Array  # (m, d, k, rank) T
    slopes: Array  # (m, d, k, S) Q'C
    rotation: Array | None = None  # (m, d, q, k) Q; None if the rows keep their own basis

    @classmethod
    def of(cls, basis: Basis, terms: Array, functions: int, dtype: type[np.floating]) -> "Reduced":
        """Write the rows in so many `functions`: either all q of their basis, or the rank of the series."""
        q, rank = terms.shape[2:]
        if functions == q:
            return cls(basis, terms.astype(dtype, copy=False), basis.slopes)
        square = transpose(terms) @ terms
        has_terms = np.trace(square, axis1=2, axis2=3) > 0
        square += RIDGE * np.eye(rank)  # T'T
        inverse = inverse_cholesky(square.reshape(-1, rank, rank)).reshape(square.shape)
        inverse[~has_terms] = 0.0  # a padding row must have none: its correlation is one, beyond the series' limit
        rotation = terms @ transpose(inverse)
        slopes = transpose(rotation) @ basis.slopes
        return cls(basis, (inverse @ square).astype(dtype, copy=False), slopes.astype(dtype, copy=False), rotation)


def n_functions(q: int, rank: float, integrates: bool) -> int:
    """Return the functions to solve a row in. A block that is integrated needs all q, and a few fewer do not pay."""
    return int(rank) if not integrates and rank <= 0.75 * q else q


def reduction_cost(q: int, functions: int, size: int) -> float:
    """Estimate the nanoseconds for each row: the factor of F'F, the products that give Q and Q'C, and C'C."""
    return 0.0 if functions == q else 30 * functions**2 + q * (functions * (2 * functions + size) + size**2) / 10
