"""Warnings that are kept for the summary, and the wording that errors share."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

PACKAGE = __name__.partition(".")[0]
QUOTING = " In the data: "  # what follows this in a note comes from the rows


def outside_frame() -> tuple[FrameType, int]:
    """Return the nearest frame of the user's code, and how many frames above the caller it is."""
    frame, depth = inspect.currentframe(), -1
    assert frame is not None
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == PACKAGE:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line."""
    warnings.warn(message, category, stacklevel=outside_frame()[1] + 1)


@contextmanager
def statsmodels_silenced() -> Iterator[None]:
    """Ignore the warnings of statsmodels' code, for a caller that checks the fit and reports on it.

    It adds one filter and takes that one away. ``catch_warnings`` would put back the whole list, with whatever
    another thread had in it at the time.
    """
    filters, entry = warnings.filters, ("ignore", None, Warning, re.compile(rf"(statsmodels|{PACKAGE})\."), 0)
    assert isinstance(filters, list)
    filters.insert(0, entry)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        if entry in filters:
            filters.remove(entry)


class Notes:
    """Collects what the user must know about a fit, and warns of each unless `quiet`."""

    def __init__(self, quiet: bool = False) -> None:
        self.messages: list[str] = []
        self._quiet = quiet

    def add(self, message: str, category: type[Warning], quoting: str = "") -> None:
        """Add a note. Ids and other values of rows go in `quoting`, so that `without_rows` can take them out."""
        if quoting:
            message += f"{QUOTING}{quoting}."
        if message not in self.messages:
            self.messages.append(message)
            if not self._quiet:
                warn(message, category)


def without_rows(note: str) -> str:
    """Return the note without the ids or other values of rows that it quotes."""
    # Notes in files of format 1 quote the ids in the middle of the sentence.
    note = re.sub(r"(?s)^(groups has labels that differ .*? as different): .*(\. If they are the same)", r"\1\2", note)
    return note.partition(QUOTING)[0]


def listing(values: Iterable[Any], most: int = 6) -> str:
    """List the first few values, with text in quotes."""
    shown = [_shown(value) for value in values]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({listing(value)})"
    return repr(str(value)) if isinstance(value, str) else str(value)


def suggestion(name: Any, choices: Iterable[Any]) -> str:
    """Offer the closest of the choices as a question, or else list them all."""
    known = {str(choice).lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    return f"Did you mean {known[close[0]]!r}?" if close else f"Choose from {listing(known.values(), 15)}."
