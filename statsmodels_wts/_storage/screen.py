"""The test that an object must pass to enter a file without data: pickle it, and judge all that would be written."""

import datetime
import decimal
import io
import pickle
import re
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .code import MOST_CHARACTERS, Writer, import_path

MOST_VALUES = 50  # in an object that is no table of rows or subjects, such as knots or the codes of a recoding
MOST_MEASURED = 10  # of them may be values of the data, as knots at quantiles are

SCALARS = {bool, int, float, complex, str, bytes, decimal.Decimal, pd.Interval, pd.Period, pd.Timestamp, pd.Timedelta}
SCALARS |= {datetime.date, datetime.datetime, datetime.time, datetime.timedelta}
NUMBER = r"(?<![^\W_])\d+(?:\.\d+)?(?![^\W_])"  # in text, with no letter next to it
# The entries of a pickled function or class that say where it was written, and those that name or describe it.
PLACES = ("__file__", "__path__", "__package__", "__module__", "__firstlineno__")
NAMING = ("__name__", "__qualname__", "__doc__")


@dataclass(frozen=True)
class Screen:
    """What is known of the data, against which an object is judged."""

    most: int  # values that may stay, not counting labels and the literals in functions
    labels: set[Any]
    id_names: set[Any]  # of the columns that hold the ids
    ids: set[Any] = field(default_factory=set)  # none of these may stay
    measured: set[Any] = field(default_factory=set)  # only a few of these may stay

    def passes(self, value: Any) -> bool:
        """Tell whether the value, with all that is pickled along with it, is code and a few constants."""
        found = _Contents(self)
        try:
            found.dump(value)
        except Exception:  # it holds a table, or its own __reduce__ failed
            return False
        constants = [item for item in (*found.values, *found.literals) if item not in self.labels]
        texts = {
            str(item) for item in {*constants, *found.keys, *found.names} - self.labels if type(item) in (str, bytes)
        }
        constants += [float(number) for text in texts for number in re.findall(NUMBER, text)]
        return (
            len(found.values) - len(self.labels.intersection(found.values)) <= self.most  # a label is free once
            and len(constants) <= MOST_VALUES
            and len(self.measured.intersection(constants)) <= MOST_MEASURED
            and self.id_names.isdisjoint(found.values)
            and self.ids.isdisjoint([*constants, *found.keys])
            and not any(len(text) > MOST_CHARACTERS or self._quotes_id(text) for text in texts)
        )

    def _quotes_id(self, text: str) -> bool:
        """Tell whether some words of the text are an id. One letter or a short number is taken for chance."""
        edges = {0, len(text), *(edge for word in re.finditer(r"[^\W_]+", text) for edge in word.span())}
        quoted = self.ids & {text[start:end] for start in edges for end in edges}
        return any(len(id_) > (4 if id_.isdecimal() else 1) for id_ in quoted)


class _Contents(Writer):
    """Gathers the constants that `Writer` would write for an object, and raises ValueError at a sign of rows."""

    def __init__(self, screen: Screen) -> None:
        super().__init__(io.BytesIO())
        self.id_names, self.limit = screen.id_names, len(screen.labels) + 2 * MOST_VALUES
        self.values: list[Any] = []
        self.literals: set[Any] = set()  # the single constants in the code of functions
        self.keys: set[str] = set()  # the keys of dicts that could be the names of attributes or globals
        self.names: set[str] = set()  # the names in code, and short docstrings
        self.seen: dict[int, Any] = {}  # it keeps the objects alive, so that no id is used again

    def persistent_id(self, value: Any) -> Any:
        """Return the members that pickle is to go through in the object's place, or None for the object itself."""
        if _looks_like_rows(value) or max(len(self.values), len(self.keys)) > self.limit:
            raise ValueError
        if (
            id(value) in self.docstrings
            or id(value) in self.seen
            or isinstance(value, datetime.tzinfo)
            or import_path(value)
        ):
            return ()
        if type(value) in SCALARS:
            self.values.append(value)
            return ()
        if type(value) is np.ndarray or isinstance(value, np.generic):
            members = value.flat[: self.limit + 1].tolist() if value.ndim else [value.item()]
        elif type(value) is dict:
            members = self._of_dict(value)
        elif type(value) is CodeType:
            members = self._of_code(value)
        elif (saved := super().persistent_id(value)) is None:
            return None
        else:
            members = list(saved[1:])
        self.seen[id(value)] = value
        return members

    def _of_dict(self, entries: dict[Any, Any]) -> list[Any]:
        if any(isinstance(entries.get(name), int | float | np.number) for name in self.id_names):  # a row
            raise ValueError
        members = []
        for key, item in entries.items():
            if type(key) is str and key.isidentifier():
                self.keys.add(key)
            else:
                members.append(key)
            if key in NAMING and type(item) is str and id(item) not in self.docstrings:
                self.names.add(item)
            elif key not in PLACES:
                members.append(item)
        return members

    def _of_code(self, code: CodeType) -> list[Any]:
        self.names.update(code.co_names, code.co_varnames, code.co_freevars)
        constants = [item for item in code.co_consts if id(item) not in self.docstrings]
        self.literals.update(item for item in constants if type(item) in (bool, int, float, str))
        return [item for item in constants if type(item) not in (bool, int, float, str)]


def _looks_like_rows(value: Any) -> bool:
    """Tell whether the value is a table, a piece of a table's column, or binary data that could hold either."""
    if isinstance(value, pd.Series):
        return value.name is not None and value.index.name is None and value.index.dtype.kind in "iu"
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind == "V"
    if type(value) is bytes:
        return not (value.isascii() and value.decode().isprintable())
    return isinstance(value, pd.DataFrame | bytearray | pickle.PickleBuffer) or (type(value) is int and value > 2**64)
