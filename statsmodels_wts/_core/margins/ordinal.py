"""The cumulative-link model of a single row: all that the rest of the core knows of the outcome.

    P(Y <= k) = F(g_k),   g_k = cut_k - x'beta - w'gamma_k - offset

The parameters are beta, then gamma (column by column, one value a cutpoint), then the cutpoints.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, slices
from .links import Link

Rows = slice | Array

FAR = 1e4  # stands for an infinite normal score
NEGLIGIBLE = 1e-16  # a cut with less probability than this on one side takes no part in the dependence


@dataclass(frozen=True)
class Observed:
    """log P(Y = y), with its derivatives in g at the cuts below (index 0) and above (index 1) the observed category."""

    logp: Array  # (n,)
    score: Array  # (2, n)
    curvature: Array  # (2, n) second derivative in each cut
    mixed: Array  # (n,) second derivative in both
    edges: Array  # (2, n) g at the two cuts, 0 where there is no cut


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis of the zero-mean functions of Y, for each row. Leading axes are those of the rows.

    With S_k = P(Y >= k) and h_k = p_k / S_k, the functions are (1{Y = k} - h_k 1{Y >= k}) / sqrt(p_k S_{k+1} / S_k).
    """

    z: Array  # (..., q) normal scores of the cuts
    below: Array  # (..., q) F(g)
    above: Array  # (..., q) 1 - F(g)
    density: Array  # (..., q) f(g)
    own: Array  # (..., q) diagonal of the whitening matrix, zero for a cut that takes no part
    previous: Array  # (..., q) minus its subdiagonal
    slopes: Array  # (..., q, P) C: the coordinates of the derivative of log P(Y) in the parameters

    def whiten(self, partial_means: Array) -> Array:
        """Coordinates of zero-mean functions u from E[u 1{Y <= k}]; both have shape (..., q, functions)."""
        coordinates = partial_means * self.own[..., None]
        coordinates[..., 1:, :] -= partial_means[..., :-1, :] * self.previous[..., 1:, None]
        return coordinates

    def indicator_coefficients(self, coordinates: Array) -> Array:
        """The same functions as combinations of the 1{Y <= k} - F(g_k); shape (..., q, functions)."""
        coefficients = coordinates * self.own[..., None]
        coefficients[..., :-1, :] -= coordinates[..., 1:, :] * self.previous[..., 1:, None]
        return coefficients

    def cut_coordinates(self, cuts: Array) -> Array:
        """(..., c, q) coordinates of (1{Y <= l} - F(g_l)) / f(g_l) for cuts l of shape (..., c); zero for -1 and q."""
        q = self.z.shape[-1]
        ratio = np.where(self.own > 0, self.above / self.density, 0.0)
        size = np.take_along_axis(ratio, np.clip(cuts, 0, q - 1), -1) * (cuts < q)
        hazard = 1 - self.above / _shift(self.above, 1.0)
        hazard = np.where(self.below < 0.5, (self.below - _shift(self.below, 0.0)) / _shift(self.above, 1.0), hazard)
        steps = np.where(self.own > 0, hazard * self.own, 0.0)
        return size[..., None] * steps[..., None, :] * (np.arange(q) <= cuts[..., None])


def _shift(values: Array, first: float) -> Array:
    shifted = np.empty_like(values)
    shifted[..., 0] = first
    shifted[..., 1:] = values[..., :-1]
    return shifted


def category_probabilities(below: Array, above: Array) -> Array:
    """(..., K) probabilities from F(g) and 1 - F(g), each taken from the nearer tail."""
    inner = np.where(below < 0.5, below - _shift(below, 0.0), _shift(above, 1.0) - above)
    return np.concatenate([inner, above[..., -1:]], axis=-1)


@dataclass(frozen=True)
class Predictor:
    """The linear predictors g of a set of rows."""

    x: Array  # (n, p) covariates with one slope
    w: Array  # (n, s) covariates with a slope for each cutpoint
    offset: Array  # (n,)
    n_cuts: int
    link: Link

    @property
    def n_params(self) -> int:
        return self.x.shape[1] + (self.w.shape[1] + 1) * self.n_cuts

    def split(self, params: Array) -> tuple[Array, Array, Array]:
        """beta (p,), gamma (s, q) and the cutpoints (q,)."""
        p, q = self.x.shape[1], self.n_cuts
        return params[:p], params[p:-q].reshape(-1, q), params[-q:]

    def chunks(self) -> list[slice]:
        """Runs of rows for which an array of rows x parameters stays in cache."""
        return slices(len(self.offset), max(512, 2**17 // self.n_params))

    def cuts(self, params: Array, rows: Rows = slice(None)) -> Array:
        """(..., q) g at every cut."""
        beta, gamma, cutpoints = self.split(params)
        g = cutpoints - (self.x[rows] @ beta + self.offset[rows])[..., None]
        return g - self.w[rows] @ gamma if len(gamma) else g

    def crossing(self, params: Array) -> Array:
        """(n,) whether a row's cumulative probabilities are out of order, which needs slopes that differ by cut."""
        if not self.w.shape[1]:
            return np.zeros(len(self.offset), dtype=bool)
        return np.concatenate([(np.diff(self.cuts(params, rows)) < 0).any(axis=1) for rows in self.chunks()])

    def chain(self, derivatives: Array, rows: Rows = slice(None)) -> Array:
        """Turn derivatives in g, (..., outputs, q), into derivatives in the parameters, (..., outputs, P)."""
        p, q = self.x.shape[1], self.n_cuts
        result = np.empty((*derivatives.shape[:-1], self.n_params))
        np.multiply((derivatives @ -np.ones(q))[..., None], self.x[rows][..., None, :], out=result[..., :p])
        for column, values in enumerate(np.moveaxis(self.w[rows], -1, 0)):
            result[..., p + column * q : p + (column + 1) * q] = -values[..., None, None] * derivatives
        result[..., -q:] = derivatives
        return result


@dataclass(frozen=True)
class Margin(Predictor):
    """The predictors together with the outcomes."""

    y: Array  # (n,) categories 0 to q

    def take(self, rows: Array) -> "Margin":
        return replace(self, x=self.x[rows], w=self.w[rows], offset=self.offset[rows], y=self.y[rows])

    def start(self) -> Array:
        """Slopes that cancel what they can of the offset, and the cutpoints of the observed frequencies."""
        params = np.zeros(self.n_params)
        shares = np.cumsum(np.bincount(self.y, minlength=self.n_cuts + 1))[:-1] / len(self.y)
        left = self.offset
        if np.ptp(left) and self.x.shape[1]:
            params[: self.x.shape[1]] = slopes = -np.linalg.lstsq(self.x - self.x.mean(axis=0), left, rcond=None)[0]
            left = left + self.x @ slopes
        params[-self.n_cuts :] = self.link.ppf(shares) + np.median(left)
        return params

    def has_cut(self, rows: Rows) -> Array:
        """(2, n) whether there is a cut below, and one above, the observed category."""
        y = self.y[rows]
        return np.stack([y > 0, y < self.n_cuts])

    def _cut_numbers(self, rows: Rows) -> Array:
        y = self.y[rows]
        return np.stack([np.maximum(y - 1, 0), np.minimum(y, self.n_cuts - 1)])

    def edge_shift(self, params: Array, rows: Rows) -> Array:
        """(2, n) g at the observed category's cuts, without the offset."""
        beta, gamma, cutpoints = self.split(params)
        cut = self._cut_numbers(rows)
        g = cutpoints[cut] - self.x[rows] @ beta
        return g - np.einsum("ns,sen->en", self.w[rows], gamma[:, cut]) if len(gamma) else g

    def edges(self, params: Array, rows: Rows) -> Array:
        """(2, n) g at the cuts below and above the observed category; infinite where there is none."""
        g = self.edge_shift(params, rows) - self.offset[rows]
        return np.where(self.has_cut(rows), g, np.array([[-np.inf], [np.inf]]))

    def observed(self, params: Array, rows: Rows = slice(None)) -> Observed:
        g = self.edges(params, rows)
        logp = self.link.log_interval(g[0], g[1])
        score = np.exp(self.link.logpdf(g) - logp)
        score[0] *= -1
        g[np.isinf(g)] = 0.0
        return Observed(logp, score, score * (self.link.dlogpdf(g) - score), -score[0] * score[1], g)

    def edge_gradients(self, rows: Rows) -> Array:
        """(2, n, P) derivatives in the parameters of g at the observed category's cuts."""
        cut = self._cut_numbers(rows)
        p, q, n = self.x.shape[1], self.n_cuts, cut.shape[1]
        gradients = np.zeros((self.n_params, 2, n))  # rows last in memory, for long inner loops
        gradients[:p] = -self.x[rows].T[:, None]
        flat, position = gradients.reshape(-1), np.arange(2 * n).reshape(2, n) + (p + cut) * 2 * n
        for column, values in enumerate([*-self.w[rows].T, 1.0]):
            flat[position + column * q * 2 * n] = values
        return gradients.transpose(1, 2, 0)

    def latent_cells(self, params: Array) -> tuple[Array, Array]:
        """The interval of the normal scale that each observed category covers, (2, n), and its log probability."""
        cells, logp = np.empty((2, len(self.y))), np.empty(len(self.y))
        for rows in self.chunks():
            g = self.edges(params, rows)
            logp[rows] = self.link.log_interval(g[0], g[1])
            cells[:, rows] = np.clip(self.link.normal_score(g), -FAR, FAR)
        return cells, logp

    def basis(self, params: Array, rows: Rows, real: Array | None = None) -> Basis:
        """The basis of these rows. Those that are not `real` get an empty one."""
        g = self.cuts(params, rows)
        crossing: Array = np.zeros(g.shape[:-1], dtype=bool)
        if self.w.shape[1]:
            crossing |= (np.diff(g) < 0).any(axis=-1)
        if crossing.any():
            g = np.maximum.accumulate(g, axis=-1)
        below, above, density = self.link.cdf(g), self.link.sf(g), self.link.pdf(g)
        probability = category_probabilities(below, above)[..., :-1]
        live = (below > NEGLIGIBLE) & (above > NEGLIGIBLE) & (probability > 0) & ~crossing[..., None]
        if real is not None:
            live &= real[..., None]
            crossing &= real
        survival = np.where(live, above / _shift(above, 1.0), 0.0)
        own = np.where(live, 1 / np.sqrt(probability * survival), 0.0)
        previous = own * survival

        q = self.n_cuts
        by_cut = np.zeros((*g.shape[:-1], q * q))
        by_cut[..., :: q + 1] = own * density
        by_cut[..., q :: q + 1] = -previous[..., 1:] * density[..., :-1]
        slopes = self.chain(by_cut.reshape(*g.shape, q), rows)
        if crossing.any():  # such a row has no distribution to take expectations under: its own score stands in
            numbers = np.arange(len(self.y))[rows][crossing]
            score = self.observed(params, numbers).score
            slopes[crossing, 0] = np.einsum("en,enp->np", score, self.edge_gradients(numbers))
        z = np.clip(self.link.normal_score(g), -FAR, FAR)
        return Basis(z, below, above, density, own, previous, slopes)
