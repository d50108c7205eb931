"""Any value of a fit as plain Python: None, numbers, text, bytes, and tuples, lists and dicts of those."""

import datetime
import decimal
from dataclasses import fields, is_dataclass
from typing import Any

from .._core.covariance.replicates import ReplicateRoots, ReplicateWeights
from .._core.covariance.strata import Strata
from .._core.criteria.errors import LatentErrors
from .._core.criteria.penalty import Penalty
from .._core.equations.independence import IndependenceFit
from .._core.fit import Fit
from .._core.pairwise.estimate import PairwiseFit
from .._core.panel import Panel
from .._core.scaling import Scaling
from .._fit.record import Cache, Settings
from .._input.bins import Bins
from .._input.formula.design import Design, Factor, Part, Term
from .._input.formula.expression import Absent
from .._input.formula.transforms import FittedTransform
from .._input.messages import PACKAGE
from .._input.sample import DataDescription, Sample
from .._input.sampling.groups import Visits
from .._input.sampling.replicates import ReplicateMethod
from .._outcomes import KINDS
from . import code
from .parts import BUILDERS, take_apart

TAG = "__record__"

# The package's own dataclasses, by their tags. A tag never changes.
RECORDS: dict[str, type] = {
    "bins": Bins,
    "cache": Cache,
    "latent_errors": LatentErrors,
    "strata": Strata,
    "description": DataDescription,
    "design": Design,
    "factor": Factor,
    "fit": Fit,
    "independence_fit": IndependenceFit,
    "pairwise_fit": PairwiseFit,
    "panel": Panel,
    "part": Part,
    "penalty": Penalty,
    "replicate_method": ReplicateMethod,
    "replicate_roots": ReplicateRoots,
    "replicate_weights": ReplicateWeights,
    "sample": Sample,
    "scaling": Scaling,
    "settings": Settings,
    "term": Term,
    "transform": FittedTransform,
    "visits": Visits,
    **KINDS,
}
TAGS = {kind: tag for tag, kind in RECORDS.items()}

PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range, decimal.Decimal})
PLAIN |= {datetime.date, datetime.timedelta, datetime.timezone}
SEQUENCES = (tuple, list)


def encode(value: Any) -> Any:
    """Return the value as plain Python."""
    kind = type(value)
    if kind in PLAIN:
        return value
    if kind in SEQUENCES:
        return kind([item if type(item) in PLAIN else encode(item) for item in value])
    if kind is dict and TAG not in value and all(type(key) is str for key in list(value)):
        return {key: encode(item) for key, item in list(value.items())}
    if kind in TAGS:
        return {TAG: TAGS[kind]} | {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Absent):
        return value.saved | {TAG: "code"}
    if is_dataclass(kind) and kind.__module__.startswith(f"{PACKAGE}."):
        raise TypeError(f"{kind.__name__} has no tag in {__name__}.RECORDS, so it cannot be saved.")
    if (found := take_apart(value)) is None:
        return {TAG: "code"} | code.describe(value)
    tag, *parts = found
    return {TAG: tag, "parts": encode(parts)}


def decode(value: Any, classes: dict[str, type] | None = None) -> Any:
    """Undo `encode`. `classes` gathers the script's classes met so far, so that each is built once."""
    kind, classes = type(value), {} if classes is None else classes
    if kind in SEQUENCES:
        return kind([item if type(item) in PLAIN else decode(item, classes) for item in value])
    if kind is not dict:
        return value
    tag = value.get(TAG)
    if tag == "code":
        return code.restore(value, classes)
    if tag in BUILDERS:
        return BUILDERS[tag](*decode(value["parts"], classes))
    items = {key: decode(item, classes) for key, item in value.items() if key != TAG}
    return items if tag is None else RECORDS[tag](**items)
