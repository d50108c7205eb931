"""A function or object that a formula uses, but that a saved file could not bring back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Absent:
    """It stands in the context of a design. All but predictions on new rows still works."""

    reason: str
    saved: Any  # what the file held, so that saving again loses nothing


def require_present(term: str, code: str, context: Mapping[str, Any]) -> None:
    for name, value in context.items():
        if isinstance(value, Absent) and re.search(rf"(?<![\w.]){re.escape(name)}\b", code):
            cure = f"Supply it as it was in the fit, with WeightedScoresResults.load(file, eval_env={{{name!r}: ...}})"
            if name.startswith("_patsy"):  # a fitted transform, which has no name of the user's
                name, cure = "a fitted transform", "Refit the model"
            raise ValueError(f"The term {term} needs {name}, which {value.reason}. {cure}.")
