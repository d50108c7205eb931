"""What some of a fit's rows can estimate. A resample or a replicate may lack a category, or a level of a factor."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from .base import Margin
from .nominal import NominalMargin
from .ordinal import OrdinalMargin
from .spread import SpreadMargin

ALIASED = 1e-11  # an eigenvalue of the cross-products of standardised columns, relative to the largest
ABSENT = -1  # in place of the number of a parameter


@dataclass(frozen=True)
class Identified:
    """A margin without the parameters that its rows cannot estimate."""

    margin: Margin
    source: Array  # (P,) for each parameter of the whole margin, its number in this one, or ABSENT
    undetermined: Array  # (P, k) the directions of the whole margin's parameters on which the rows say nothing

    def reduce(self, params: Array) -> Array:
        """Return the whole margin's parameters as this one's."""
        reduced, kept = np.empty(self.margin.n_params), self.source != ABSENT
        reduced[self.source[kept]] = params[kept]
        return reduced

    def expand(self, params: Array) -> Array:
        """Undo `reduce`, with zero for what is absent, and for a last parameter that was held on its bound."""
        return np.asarray(np.pad(params, (0, self.margin.n_params + 1 - len(params)))[self.source])


def identify(whole: Margin, params: Array) -> Identified:
    """Leave out aliased columns and absent categories. The directions are those at the whole margin's `params`."""
    margin, kept = _without_aliased(whole)
    undetermined = np.zeros((len(kept), 0))
    if not kept.all():
        parts = (whole.information(params, rows, np.ones(len(whole.y[rows])), False) for rows in whole.chunks())
        undetermined = np.linalg.eigh(np.add.reduce(list(parts)))[1][:, : (~kept).sum()]
    source = np.full(len(kept), ABSENT)
    margin, source[kept] = _without_absent(margin)
    return Identified(margin, source, np.hstack([undetermined, np.eye(len(kept))[:, kept & (source == ABSENT)]]))


def _without_aliased(margin: Margin) -> tuple[Margin, Array]:
    """Return the margin without the columns that the others determine, and a mask of the parameters that remain."""
    if not isinstance(margin, OrdinalMargin):  # its first column is the constant
        in_x = np.append(True, _unaliased(margin.x[:, 1:])[0])
        kept = np.append(np.tile(in_x, margin.n_linear), np.ones(margin.n_others, dtype=bool))
        return margin if kept.all() else replace(margin, x=margin.x[:, in_x]), kept  # type: ignore[type-var]
    in_x, in_w = _unaliased(margin.x, margin.w)
    in_z = _unaliased(margin.z)[0] if isinstance(margin, SpreadMargin) else np.ones(0, dtype=bool)
    kept = np.concatenate([in_x, np.repeat(in_w, margin.n_cuts), in_z, np.ones(margin.n_cuts, dtype=bool)])
    if isinstance(margin, SpreadMargin):
        margin = replace(margin, z=margin.z[:, in_z])
    return margin if kept.all() else replace(margin, x=margin.x[:, in_x], w=margin.w[:, in_w]), kept


def _unaliased(*blocks: Array) -> list[Array]:
    """Mark the columns to keep beside a constant. Those of an earlier block go first."""
    design = np.column_stack([*blocks, np.ones(len(blocks[0]))])
    design /= np.sqrt(np.einsum("np,np->n", design, design))[:, None]  # so that no extreme row hides the others
    values, vectors = np.linalg.eigh(design.T @ design)
    relations, widths = vectors[:-1, values < ALIASED * values[-1]].T, [block.shape[1] for block in blocks]
    kept = np.ones(sum(widths), dtype=bool)
    if len(relations):
        preference = np.repeat(1e-5 ** np.arange(len(blocks)), widths)
        kept[linalg.qr(relations * preference, mode="r", pivoting=True)[1][: len(relations)]] = False
    return np.split(kept, np.cumsum(widths)[:-1])


def _without_absent(margin: Margin) -> tuple[Margin, Array]:
    """Return the margin of the categories that occur, and the `Identified.source` of each parameter."""
    if not isinstance(margin, OrdinalMargin | NominalMargin):
        return margin, np.arange(margin.n_params)
    seen = np.bincount(margin.y, minlength=margin.n_cuts + 1) > 0
    if seen.all():
        return margin, np.arange(margin.n_params)
    number = np.cumsum(seen) - 1
    fewer = replace(margin, y=number[margin.y], n_cuts=int(number[-1]))
    if isinstance(fewer, NominalMargin):
        estimable = np.repeat(seen[1:], margin.x.shape[1])
        source = np.where(estimable, np.cumsum(estimable) - 1, ABSENT)
        return replace(fewer, order=number[fewer.order[seen[fewer.order]]]), source

    # The two cutpoints of an absent inner category coincide. Beyond the categories that occur they are infinite.
    q, cut, own = fewer.n_cuts, number[:-1], np.arange(fewer.n_params)
    slopes, by_cut, of_spread, cutpoints = np.split(
        own, [fewer.x.shape[1], fewer.x.shape[1] + q * fewer.w.shape[1], -q]
    )
    sets = np.vstack([by_cut.reshape(-1, q), cutpoints])
    sets = np.where((cut >= 0) & (cut < q), sets.take(cut, axis=1, mode="clip"), ABSENT)
    return fewer, np.concatenate([slopes, sets[:-1].ravel(), of_spread, sets[-1]])


def defect(margin: Margin) -> str:
    """Say why these rows can estimate no slope at all, if that is so."""
    if margin.y.min() == margin.y.max():
        return "the response takes one value only"
    return "the reference category is absent" if isinstance(margin, NominalMargin) and margin.y.min() > 0 else ""
