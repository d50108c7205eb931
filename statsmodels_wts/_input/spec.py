"""What a user asks of a model, on its way from a public signature to the code that reads each part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

# The keywords of a model that name a column of the data, or give one
ROLES = ("groups", "time", "offset", "exposure", "weights", "cluster", "strata", "fpc", "response")


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """The keywords of a model as they were given. Each is checked where it is used."""

    # The roles, which `RoleColumns.read` reads: a column's name, or its values
    groups: Any = None
    time: Any = None
    offset: Any = None
    exposure: Any = None
    weights: Any = None
    cluster: Any = None
    strata: Any = None
    fpc: Any = None
    replicates: Any = None
    response: Any = None  # of `dropout_weights`, whose formula has none

    # The rows and the columns of the sample
    subset: Any = None
    missing: str = "drop"
    levels: Sequence[Any] | None = None
    bins: int | None = None
    spread: Any = None

    # The outcome and its dependence
    link: Any = "logit"
    nonparallel: str | Sequence[str] | bool | None = None
    family: Any = "poisson"
    latent_order: str = "auto"
    cov_struct: Any = None

    @property
    def roles(self) -> dict[str, Any]:
        """Return what was given for each role that is a column."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}
