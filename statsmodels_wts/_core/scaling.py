"""Centred, uncorrelated covariates for the core, so that no result depends on their units or origin."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, slices

ALIAS_TOLERANCE = 1e-9


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass(frozen=True)
class Scaling:
    """The location and shape of a design's columns, measured so that a few extreme rows do not dominate."""

    centre: Array  # (p,)
    spread: Array  # (p,)
    triangle: Array  # (1 + p, 1 + p) R of the QR decomposition of [1, (x - centre) / spread]

    @classmethod
    def of(cls, x: Array) -> "Scaling":
        n, p = x.shape
        centre, spread = np.zeros(p), np.ones(p)
        for column in range(p):
            values = np.sort(x[:, column])  # with many ties this is faster than a partition
            centre[column] = values[n // 2]
            distance = np.abs(values - centre[column])
            distance = distance[distance > 1e-13 * abs(centre[column])]  # beyond rounding error
            spread[column] = np.sort(distance)[len(distance) // 2] if len(distance) else np.inf
        triangle = np.zeros((p + 1, p + 1))
        for rows in slices(n, max(4 * p, 2**16 // (p + 1))):
            part = np.ones((rows.stop - rows.start, p + 1))
            part[:, 1:] = (x[rows] - centre) / spread
            part /= np.maximum(1, np.abs(part).max(axis=1, keepdims=True) / 10)
            triangle = _triangle(np.vstack([triangle, part]))
        return cls(centre, spread, triangle / np.sqrt(n))

    def aliased(self) -> tuple[int, Array] | None:
        """The first column that earlier ones determine, and a mask of those: the constant first, then the columns."""
        length = np.linalg.norm(self.triangle, axis=0)
        rounding = np.concatenate([[0], 1e-15 * np.abs(self.centre) / self.spread])
        found = np.flatnonzero(np.abs(np.diag(self.triangle)) <= ALIAS_TOLERANCE * length + 10 * rounding)
        if not len(found):
            return None
        j = found[0]
        weights = np.linalg.solve(self.triangle[:j, :j], self.triangle[:j, j])
        involved = np.abs(weights) * length[:j] > 1e-6 * length[j]
        parts = np.concatenate(
            [[weights[0], (self.centre / self.spread)[j - 1]], -weights[1:] * (self.centre / self.spread)[: j - 1]]
        )
        involved[0] = abs(parts.sum()) > 1e-6 * np.abs(parts).sum()  # the constant's weight before centring
        return int(j - 1), involved

    def standardise(self, x: Array, columns: Array) -> tuple[Array, Array, Array]:
        """Standardised columns, equal to ``(x[:, columns] - centre) @ rotation``, with that centre and rotation."""
        triangle = _triangle(self.triangle[:, np.concatenate([[0], columns + 1])])
        inverse = np.linalg.inv(triangle)
        rotation = inverse[1:, 1:] / self.spread[columns, None]
        centre = self.centre[columns] + self.spread[columns] * triangle[0, 1:] / triangle[0, 0]
        standard = np.empty((len(x), len(columns)))
        for rows in slices(len(x), 2**14):
            standard[rows] = (x[rows][:, columns] - centre) @ rotation
        return standard, centre, rotation


def standardised_design(x: Array, scaling: Scaling, nonparallel: Array, n_cuts: int) -> tuple[Array, Array, Array]:
    """The core's two designs, and the matrix that takes its parameters to those of the original columns."""
    common, common_centre, common_rotation = scaling.standardise(x, np.flatnonzero(~nonparallel))
    by_cut, by_cut_centre, by_cut_rotation = scaling.standardise(x, np.flatnonzero(nonparallel))
    p, q = common.shape[1], n_cuts
    to_original = np.eye(p + (by_cut.shape[1] + 1) * q)
    to_original[:p, :p] = common_rotation
    to_original[-q:, :p] = common_centre @ common_rotation
    if nonparallel.any():
        to_original[p:-q, p:-q] = np.kron(by_cut_rotation, np.eye(q))
        to_original[-q:, p:-q] = np.kron(by_cut_centre @ by_cut_rotation, np.eye(q))
    return common, by_cut, to_original
