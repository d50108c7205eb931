"""The design of the outcomes that have an intercept in place of cutpoints."""

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._core.arrays import Array
from .._input.messages import Notes
from .._input.sample import DataDescription, Sample


def column_names(description: DataDescription) -> list[str]:
    return ["Intercept", *description.design.names]


def with_constant(x: Array) -> Array:
    return np.hstack([np.ones((len(x), 1)), x])


def standard_design(sample: Sample) -> tuple[Array, Array]:
    """Return a constant and standardised columns in the panel's order, and the matrix to the users' slopes."""
    x, centre, rotation = sample.scaling.standardise(sample.x[sample.order], np.arange(sample.x.shape[1]))
    to_original = np.eye(1 + len(centre))
    to_original[0, 1:], to_original[1:, 1:] = -centre @ rotation, rotation
    return with_constant(x), to_original


def note_intercept(description: DataDescription, notes: Notes) -> None:
    if description.design.formula is not None and description.design.constant is None:
        notes.add(
            "The formula asks for no intercept, but this model always has one. Remove '0 +' or '- 1' from it.",
            SpecificationWarning,
        )
