"""The route without correlation, where O is the identity."""

from collections.abc import Iterator

from ..arrays import Array, slices
from .reduced import Reduced
from .route import CELLS, Batch, Route, Solved, Task


class Independent(Route):
    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.latent.shared_rho == 0

    def cost(self, d: Array) -> float:
        return 0.0

    def runs(self) -> list[slice]:
        return self.task.panel.runs(CELLS, (self.task.margin.n_cuts + self.task.width / 2) * self.task.width)

    def solve(self, batch: Batch) -> tuple[Array, Array]:
        def parts() -> Iterator[Solved]:
            for visits in slices(batch.x.shape[1], CELLS // (self.task.margin.n_cuts * batch.width)):
                basis = batch.basis(visits)
                weights = 1.0 if batch.weights is None else batch.weights[:, visits, None, None]
                no_terms = basis.slopes[..., :0]
                yield visits, Reduced(basis, no_terms, basis.slopes), weights * basis.slopes

        return batch.collect(parts())
