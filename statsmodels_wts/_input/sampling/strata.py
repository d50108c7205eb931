"""A survey's strata, and the clusters that were sampled in each."""

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from ..._core.arrays import Array
from ..._core.covariance.strata import Strata
from ..messages import Notes, listing
from ..roles import RoleColumns
from .groups import checked_ids, encode_ids


def refuse_split_groups(roles: RoleColumns) -> None:
    """Refuse a group that lies in two strata, in any rows of the input."""
    rows = roles.rows_with("strata", "groups")
    (stratum, labels), (group, ids) = (encode_ids(roles.on_rows(rows, role)) for role in ("strata", "groups"))
    of_group = np.zeros(len(ids), dtype=int)
    of_group[group] = stratum
    if len(split := np.unique(group[of_group[group] != stratum])):
        raise ValueError(
            f"The group {listing([ids[split[0]]])} lies in more than one stratum "
            f"({listing(labels[np.unique(stratum[group == split[0]])], 3)}; {len(split)} such group(s) in all). If ids "
            "restart in each stratum, name both columns in groups, as in groups=['stratum', 'id']. Otherwise give each "
            "subject the stratum in which it was sampled."
        )


def read_strata(roles: RoleColumns, positions: Array, row_clusters: Array, notes: Notes) -> Strata:
    """Find the stratum of each cluster of the rows used, and count each stratum's clusters in the whole input.

    A cluster counts even if `subset`, missing values or zero weights leave it no row. Strata without rows add nothing
    to a covariance, and are left out.
    """
    sampled = [role for role in ("cluster", "groups") if role in roles.columns][:1]  # with neither, each row was
    rows = roles.rows_with("strata", *sampled)
    stratum, labels = checked_ids(roles.on_rows(rows, "strata"), "strata", notes)
    cluster = encode_ids(roles.on_rows(rows, "strata", *sampled))[0] if sampled else np.arange(len(rows))
    sizes = np.bincount(stratum[np.unique(cluster, return_index=True)[1]])

    used, row_strata = np.unique(stratum[np.searchsorted(rows, positions)], return_inverse=True)
    of_cluster = np.zeros(row_clusters.max() + 1, dtype=int)
    of_cluster[row_clusters] = row_strata
    if len(lonely := used[sizes[used] == 1]):
        notes.add(
            f"{len(lonely)} of the strata hold only one cluster, whose variance cannot be estimated. It is measured "
            "from the overall mean, which tends to overstate it. Merge such a stratum with a similar one; if you "
            "dropped rows to study a subpopulation, pass the whole survey and use subset=.",
            EstimationWarning,
            quoting=f"stratum {listing(labels[lonely], 12)}",
        )
    return Strata(of_cluster, sizes[used])
