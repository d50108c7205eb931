"""Argument checks that the simulation functions share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def as_floats(values: Any, name: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not numeric; give numbers, with none missing.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has missing or infinite values; give finite numbers.")
    return array


def as_named_floats(values: Any, name: str) -> dict[str, float]:
    if not isinstance(values, Mapping | pd.Series):
        raise ValueError(f"{name} is a {type(values).__name__}; give a dict from names to numbers, as {{'trt': 0.5}}.")
    return {key: as_scalar(value, f"{name}[{key!r}]") for key, value in values.items()}


def as_scalar(value: Any, name: str) -> float:
    array = as_floats(value, name)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}; give one number.")
    return float(array)
