"""The degrees of freedom of a survey's domains: the sampling units that have rows in one, less their strata."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._fit.inference import SurveyDof
from ..._fit.record import FitRecord
from ..._input.columns import distinct, take
from .query import role_columns


@dataclass(frozen=True)
class Domains:
    """The subgroups of `by` in a stratified sample."""

    dof: Array  # (subgroups,) at least one
    distribution: SurveyDof  # of them all together, for joint tests
    note: str


def read_domains(record: FitRecord, data: Any, complete: Array, subgroup: Array, counted: Array) -> Domains | str:
    """Count the units and strata of each `subgroup` of the rows that are `counted`, or say why that cannot be done."""
    if data is None:
        strata, cluster = record.sample.panel.strata, record.sample.row_clusters
        assert strata is not None
        of_strata, of_units = [strata.of_cluster[cluster]], [cluster]
    else:
        sources = record.description.sources
        roles = ["strata", "cluster" if "cluster" in sources else "groups"]
        columns = {role: role_columns(record, data, role) or {} for role in roles if role in sources}
        if not all(columns.values()):
            return (
                "The degrees of freedom are the whole survey's, and too many for a domain that lies in few strata. For "
                f"each domain's own, data needs the columns that the fit names in {' and '.join(columns)}."
            )
        of_strata, of_units = (
            [distinct(take(values, complete))[0] for values in columns.get(role, {}).values()] for role in roles
        )

    def count(*ids: Array) -> Array:
        """Return the number of distinct combinations of the ids, for each value of the first."""
        return np.bincount(pd.DataFrame(np.transpose(ids)[counted]).drop_duplicates()[0])

    def dof_within(domain: Array) -> Array:
        units = count(domain, *of_strata, *(of_units or [np.arange(len(domain))]))
        return np.asarray(np.minimum(units - count(domain, *of_strata), record.setup.df_resid))

    own, together = dof_within(subgroup), max(int(dof_within(0 * subgroup)[0]), 1)
    dof, distribution = np.maximum(own, 1), SurveyDof(together, together)
    distribution.name = f"t({dof.min()}{f' to {dof.max()}' * bool(np.ptp(dof))})"
    note = "Each domain has its own degrees of freedom: its sampling units less its strata."
    if lonely := np.count_nonzero(own == 0):
        note += f" {lonely} domain(s) have none and are given one: their errors are not reliable."
    return Domains(dof, distribution, note)
