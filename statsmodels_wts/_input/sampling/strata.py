"""A survey's strata, and the clusters that were sampled in each."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from ..._core.arrays import Array
from ..._core.covariance.strata import Strata
from ..columns import as_numbers, is_missing, plain
from ..messages import Notes, listing
from ..roles import RoleColumns
from .groups import checked_ids, encode_ids, one_for_each_group


def refuse_split_groups(roles: RoleColumns) -> None:
    """Refuse a group that lies in two strata, in any rows of the input."""
    rows = roles.rows_with("strata", "groups")
    advice = (
        "If ids restart in each stratum, name both columns in groups, as in groups=['stratum', 'id']. Otherwise give "
        "each subject the stratum in which it was sampled."
    )
    stratum, group = (encode_ids(roles.on_rows(rows, role)) for role in ("strata", "groups"))
    one_for_each_group(*stratum, *group, "stratum", advice)


def read_strata(roles: RoleColumns, positions: Array, row_clusters: Array, notes: Notes) -> Strata:
    """Find the stratum of each cluster of the rows used, and count each stratum's clusters in the whole input.

    A cluster counts even if `subset`, missing values or zero weights leave it no row. Strata without rows add nothing
    to a covariance, and are left out. With `fpc` alone, the sample is one stratum.
    """
    sampled = [role for role in ("cluster", "groups") if role in roles.columns][:1]  # with neither, each row was
    stratified = ["strata"] if "strata" in roles.columns else []
    rows = roles.rows_with(*stratified, *sampled) if stratified or sampled else np.arange(len(roles.index))
    stratum, labels = np.zeros(len(rows), dtype=int), pd.Index(["all"])
    if stratified:
        stratum, labels = checked_ids(roles.on_rows(rows, "strata"), "strata", notes)
    cluster = encode_ids(roles.on_rows(rows, *stratified, *sampled))[0] if sampled else np.arange(len(rows))
    sizes = np.bincount(stratum[np.unique(cluster, return_index=True)[1]])
    shares = np.zeros(len(sizes))
    if "fpc" in roles.columns:
        shares = _sampled_shares(roles.columns["fpc"][0].iloc[rows], stratum, sizes, labels)

    used, row_strata = np.unique(stratum[np.searchsorted(rows, positions)], return_inverse=True)
    of_cluster = np.zeros(row_clusters.max() + 1, dtype=int)
    of_cluster[row_clusters] = row_strata
    if len(lonely := used[(sizes[used] == 1) & (shares[used] < 1)]):
        notes.add(
            f"{len(lonely)} of the strata hold only one cluster, whose variance cannot be estimated. It is measured "
            "from the overall mean, which tends to overstate it. Merge such a stratum with a similar one; if you "
            "dropped rows to study a subpopulation, pass the whole survey and use subset=.",
            EstimationWarning,
            quoting=f"stratum {listing(labels[lonely], 12)}",
        )
    return Strata(of_cluster, sizes[used], shares[used])


def _sampled_shares(fpc: pd.Series, stratum: Array, sizes: Array, labels: pd.Index) -> Array:
    """Return the share of each stratum's units that was sampled, given each row's fpc and stratum."""
    known = ~is_missing(fpc)
    numbers, stratum = as_numbers(plain(fpc, known), "fpc"), stratum[known]
    values = np.full(len(sizes), np.nan)
    values[stratum] = numbers

    def where(number: int) -> str:
        return f"stratum {listing([labels[number]])}" if len(sizes) > 1 else "the sample, which is one stratum"

    if len(odd := np.flatnonzero(~np.isclose(numbers, values[stratum], rtol=1e-6, atol=0))):
        raise ValueError(
            f"fpc varies within {where(stratum[odd[0]])}: it is {numbers[odd[0]]:g} and {values[stratum[odd[0]]]:g}. "
            "Give each stratum one value, for the first stage of sampling, and name the strata in strata=."
        )
    if numbers.min() >= 0 and numbers.max() <= 1:
        return values
    if len(small := np.flatnonzero(values < sizes * (1 - 1e-6))):
        raise ValueError(
            f"fpc is {values[small[0]]:g} in {where(small[0])}, below the {sizes[small[0]]} unit(s) sampled there. "
            "Give every stratum its number of units in the population, or every stratum the share sampled (0 to 1)."
        )
    return np.asarray(np.minimum(sizes / values, 1))
