"""What a user must be told about a finished fit."""

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, SpecificationWarning

from ._core.arrays import Array, inverse_root, positive_inverse
from ._core.equations.independence import IndependenceFit
from ._core.fit import Fit, Problem
from ._core.pairwise.estimate import PairwiseFit
from ._core.pairwise.structures import Decay
from ._input.messages import Notes, listing
from ._input.sample import Sample
from ._parameters import Parameters


class Diagnosis:
    def __init__(self, problem: Problem, parameters: Parameters, sample: Sample, to_original: Array, notes: Notes):
        self.problem, self.parameters, self.notes = problem, parameters, notes
        spread = np.empty(parameters.n_slopes)
        spread[parameters.table] = sample.scaling.spread[:, None]
        # From the core's parameters to each slope's effect on the linear predictor
        self._effects = spread[:, None] * to_original[: parameters.n_slopes]

    def _suspects(self, direction: Array) -> str:
        """The slopes that move most along a direction of the core's parameters."""
        size = np.abs(self._effects @ direction)
        if not size.max(initial=0) > 0.01 * np.abs(direction).max():
            return "the cutpoints"
        order = np.argsort(-size)
        return listing(self.parameters.names[i] for i in order[size[order] >= 0.2 * size.max()])

    def independence(self, fit: IndependenceFit) -> None:
        if fit.drift is None:
            return
        if fit.separated:
            cause = (
                f"the data show separation in {self._suspects(fit.drift)}. It predicts some outcomes perfectly, so its "
                "estimate is infinite and the numbers shown mean nothing. Remove the term, or merge its levels or the "
                "response's categories."
            )
        else:
            cause = f"the independence stage was still moving in {self._suspects(fit.drift)}. {self._cure()}"
        self.notes.add(f"The fit did not converge: {cause}", ConvergenceWarning)

    def _cure(self) -> str:
        if self.parameters.nonparallel:
            return "The cumulative curves may be crossing: make fewer terms nonparallel, or merge rare categories."
        return "Raise maxiter, and look for separation, rare categories or extreme values."

    def pairwise(self, fit: PairwiseFit, names: list[str]) -> None:
        if not fit.converged:
            self.notes.add(
                "The fit did not converge: the latent correlation did not settle. Raise maxiter, use a simpler "
                "cov_struct, or for a structure of your own change its start_params.",
                ConvergenceWarning,
            )
        if fit.on_bound.any():
            dependence = self.problem.dependence
            if isinstance(dependence, Decay) and fit.theta[0] >= dependence.upper[0]:
                cause = "at zero, since grid=False allows no negative correlation. Try grid=True or Exchangeable"
            else:
                cause = (
                    "as happens when nobody changes category or few clusters share two visits. Its value, error and "
                    "the criteria are not reliable: compare with a simpler cov_struct"
                )
            bound = listing(name for name, reached in zip(names, fit.on_bound, strict=True) if reached)
            self.notes.add(f"The latent correlation {bound} is on its bound, {cause}.", EstimationWarning)
        if fit.smallest_eigenvalue is not None:
            self.notes.add(
                "The pairwise correlations are not positive definite (smallest eigenvalue "
                f"{fit.smallest_eigenvalue:.3g}). A valid matrix close by is used and reported. A simpler cov_struct "
                "avoids this.",
                EstimationWarning,
            )

    def crossing(self, *estimates: Array) -> None:
        rows = int(np.any([self.problem.margin.crossing(params) for params in estimates], axis=0).sum())
        if rows:
            self.notes.add(
                f"The cumulative probability curves cross in {rows} row(s), which gives some categories a negative "
                f"probability there. Make fewer of {listing(self.parameters.nonparallel)} nonparallel, or merge rare "
                "categories.",
                SpecificationWarning,
            )

    def whole_fit(self, fit: Fit, names: list[str]) -> None:
        self.independence(fit.independence)
        self.pairwise(fit.pairwise, names)
        if fit.independence.converged and not (fit.solved and fit.settled):
            assert fit.scores is not None
            suspects = self._suspects(
                positive_inverse(fit.information) @ fit.scores.sum(axis=0) + fit.params - fit.anchor
            )
            stage = "reweighting did not settle" if fit.solved else "the weighted scores equations were not solved"
            self.notes.add(
                f"The fit did not converge: {stage}, most of all in {suspects}. Try a simpler cov_struct. "
                f"{self._cure()}",
                ConvergenceWarning,
            )
        if fit.damping < 1 and fit.solved:
            self.notes.add(
                "The weighted scores equations have no usable solution at the estimated correlation, as can happen "
                f"with a very rare category or an extreme covariate. The weights use {fit.damping:g} times that "
                "correlation: the estimates and robust errors are valid, the naive errors are not. Merge the category, "
                "or check the extreme rows, to avoid this.",
                EstimationWarning,
            )
        self.crossing(fit.anchor, fit.params)
        self._sandwich(fit)

    def _sandwich(self, fit: Fit) -> None:
        assert fit.scores is not None
        clusters, size = fit.scores.shape
        if clusters <= size:
            self.notes.add(
                f"There are only {clusters} clusters for {size} parameters, so the robust covariance is singular and "
                "its errors and tests are not reliable. Use fewer terms or categories, or more clusters.",
                EstimationWarning,
            )
        elif fit.converged:
            root = inverse_root(fit.information)
            ratio, directions = np.linalg.eigh(
                root.T @ (fit.scores.T @ fit.scores) @ root
            )  # robust over naive variance
            suspects = [self._suspects(root @ direction) for direction in directions.T[ratio < 1e-9]]
            if slopes := [names for names in suspects if names != "the cutpoints"]:
                self.notes.add(
                    f"The clusters do not vary in what they say about {slopes[0]}, as when a level occurs in a single "
                    "cluster, so its robust standard error is too small. Merge such levels, or remove the term.",
                    EstimationWarning,
                )
