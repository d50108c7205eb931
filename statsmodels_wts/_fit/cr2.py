"""The reference distribution of the CR2 covariance: t, with degrees of freedom for each quantity."""

from functools import cached_property

import numpy as np

from .._core.arrays import Array
from .._core.covariance.satterthwaite import Satterthwaite
from .._core.fit import Fit, satterthwaite
from .._core.workers import working
from .inference import ReferenceDistribution, checked_hotelling
from .setup import Data

# Exact degrees of freedom for every row of a large fit would cost more than the fit. If quantities x clusters x P^2
# passes SLOW, a quantity whose parameters all have AMPLE degrees of freedom takes the smallest of theirs.
SLOW = 1e9
AMPLE = 100  # t's 97.5% point is then within 1.3% of the normal one


class SmallestDof(ReferenceDistribution):
    """t for a fit without its data: a combination takes the fewest degrees of freedom of the parameters in it."""

    letter = "t"
    name = "t (Satterthwaite)"

    def __init__(self, of_parameters: Array, most_hypotheses: float = np.inf) -> None:
        super().__init__(most_hypotheses)
        self.of_parameters = of_parameters

    def dof(self, gradients: Array) -> Array:
        return np.asarray(np.where(gradients != 0, self.of_parameters, np.inf).min(axis=-1))

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        return checked_hotelling(float(self.dof(rows).min(initial=np.inf)), len(rows))


class SatterthwaiteDof(ReferenceDistribution):
    """t with each quantity's own degrees of freedom, which are computed from the data on first use."""

    letter = "t"
    name = SmallestDof.name

    def __init__(self, data: Data, fit: Fit, to_original: Array, threads: int | None, most_hypotheses: float) -> None:
        super().__init__(most_hypotheses)
        self._data, self._fit, self._to_original, self._threads = data, fit, to_original, threads

    @cached_property
    def _exact(self) -> Satterthwaite:
        with working(self._threads) as workers:
            return satterthwaite(self._data.problem, self._fit, self._to_original, workers)

    @cached_property
    def _smallest(self) -> SmallestDof:
        with working(self._threads):
            dof = self._exact.dof(np.eye(len(self._to_original)))
        dof = np.where(np.isnan(dof), np.inf, dof)  # a parameter that is held on a bound has none
        return SmallestDof(dof, self.most_hypotheses)

    def dof(self, gradients: Array) -> Array:
        rows = gradients.reshape(-1, gradients.shape[-1])
        dof = self._smallest.dof(rows)
        wanted = np.count_nonzero(rows, axis=1) > 1
        if wanted.sum() * self._data.problem.panel.n_clusters * rows.shape[1] ** 2 > SLOW:
            wanted &= dof < AMPLE
        if wanted.any():
            with working(self._threads):
                dof[wanted] = self._exact.dof(rows[wanted])
        return dof.reshape(gradients.shape[:-1])

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        if len(rows) < 2:
            return 1.0, float(self.dof(rows).min(initial=np.inf))
        with working(self._threads):
            return checked_hotelling(self._exact.joint(rows), len(rows))

    def without_data(self) -> ReferenceDistribution:
        return self._smallest
