"""Centred, uncorrelated covariates for the core, so that no result depends on their units or origin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array, slices
from .workers import working

ALIAS_TOLERANCE = 1e-9


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _triangle_from_gram(gram: Array) -> Array | None:
    """Return R of the QR decomposition from the cross-products; None unless the columns are far from collinear."""
    length = np.sqrt(np.diag(gram))
    if not length.all() or np.linalg.eigvalsh(gram / np.outer(length, length))[0] < 1e-6:
        return None
    return np.asarray(np.linalg.cholesky(gram).T)


def _location(column: Array) -> tuple[float, float]:
    """Return the median, and the median distance from it of the values that differ from it."""
    others = column[column != 0]
    values = np.sort(column) if 2 * len(others) >= len(column) else None  # with many ties faster than a partition
    centre = 0.0 if values is None else values[len(column) // 2]
    distance = np.sort(np.abs(others if values is None else values - centre))
    # Rounding error is relative to the centre or, as in the zeros of polynomial contrasts, to the larger values.
    large = distance[-3] if len(distance) >= 3 else 0.0  # two wild values do not set that scale
    distance = distance[distance > max(1e-13 * abs(centre), 1e-14 * large)]
    return centre, distance[len(distance) // 2] if len(distance) else np.inf


@dataclass(frozen=True)
class Scaling:
    """The location and shape of a design's columns, measured so that a few extreme rows do not dominate."""

    centre: Array  # (p,)
    spread: Array  # (p,)
    triangle: Array  # (1 + p, 1 + p) R of the QR decomposition of [1, (x - centre) / spread]

    @classmethod
    @working(1)
    def of(cls, x: Array) -> "Scaling":
        n, p = x.shape
        centre, spread = np.zeros(p), np.ones(p)
        for column in range(p):
            centre[column], spread[column] = _location(x[:, column])

        def parts() -> Iterator[Array]:
            for rows in slices(n, max(8 * p, 2**16 // (p + 1))):
                part = np.ones((rows.stop - rows.start, p + 1), order="F")
                np.subtract(x[rows], centre, out=part[:, 1:])
                part[:, 1:] /= spread
                if max(part.max(), -part.min()) > 10:
                    part /= np.maximum(1, np.abs(part).max(axis=1, keepdims=True) / 10)
                yield part

        # The cross-products are several times faster than a QR decomposition, but square the condition number.
        triangle = _triangle_from_gram(sum((part.T @ part for part in parts()), np.zeros((p + 1, p + 1))))
        if triangle is None:
            triangle = np.zeros((p + 1, p + 1))
            for part in parts():
                triangle = _triangle(np.vstack([triangle, part]))
        return cls(centre, spread, triangle / np.sqrt(n))

    @property
    def mean(self) -> Array:
        """(p,) the columns' means, in which extreme rows count less."""
        return np.asarray(self.centre + self.spread * self.triangle[0, 1:] / self.triangle[0, 0])

    def of_columns(self, columns: Array) -> "Scaling":
        """Return the scaling of some of the columns, in their order."""
        if len(columns) == len(self.centre):
            return self
        triangle = _triangle(self.triangle[:, np.concatenate([[0], columns + 1])])
        return Scaling(self.centre[columns], self.spread[columns], triangle)

    def aliased(self) -> tuple[int, Array] | None:
        """Find the first column that earlier ones determine, and a mask of those: the constant, then the columns."""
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
        """Return ``(x[:, columns] - centre) @ rotation``, which is standardised, with that centre and rotation."""
        if not len(columns):
            return np.empty((len(x), 0)), np.zeros(0), np.zeros((0, 0))
        own = self.of_columns(columns)
        centre, rotation = own.mean, np.linalg.inv(own.triangle)[1:, 1:] / own.spread[:, None]
        standard = np.empty((len(x), len(columns)))
        chosen = slice(None) if len(columns) == x.shape[1] else columns

        def rotate(rows: slice) -> None:
            np.matmul(x[rows, chosen] - centre, rotation, out=standard[rows])

        with working(None if len(columns) > 64 else 1) as workers:
            list(workers.map(rotate, slices(len(x), max(1024, 2**17 // len(columns))), "Covariates"))
        return standard, centre, rotation
