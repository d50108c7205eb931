"""Pickling to and from a path or an open file."""

import os
import pickle
from typing import Any

from .._input.writing import write_whole


class CutShort(ValueError, pickle.UnpicklingError, EOFError):
    """A file ends too early. It is also each of the errors that pickle raises for that, which callers may catch."""


def load(source: Any) -> Any:
    """Unpickle a path or an open file."""
    if not hasattr(source, "read") or isinstance(source, os.PathLike):
        with open(os.fsdecode(source), "rb") as file:
            return load(file)
    try:
        return pickle.load(source)
    except (EOFError, pickle.UnpicklingError) as error:
        if not isinstance(error, EOFError) and "truncated" not in str(error):
            raise
        raise CutShort(
            "The file ends before the results do: it is empty, or was cut short while it was saved or copied. Copy or "
            "save it again. If it is an open file that you have just written, call seek(0) first."
        ) from error


def save(value: Any, target: Any) -> None:
    """Pickle to a path or an open file."""
    write_whole(pickle.dumps(value, protocol=5), target)
