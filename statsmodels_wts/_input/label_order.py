"""Putting a variable's labels in order: in the model's, or in one that agrees with several lists."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .columns import match_labels


def in_order(codes: Array, labels: pd.Index, order: Sequence[Any]) -> tuple[Array, pd.Index]:
    """Return codes and labels with the labels as in `order`, if that has them all. A code of -1 stays."""
    places = match_labels(labels, order)
    ranked = np.argsort(places, kind="stable") if (places >= 0).all() else np.arange(len(labels))
    return np.append(np.argsort(ranked), -1)[codes], labels[ranked]


def merged(orders: Iterable[Sequence[Any]]) -> list[Any]:
    """Return the labels of all the lists. One that the earlier lists lack goes before its successor, or else last."""
    found: list[Any] = []
    for order in orders:
        known, waiting = set(found), []
        for label in order:
            if label not in known:
                waiting.append(label)
            elif waiting:
                place = found.index(label)
                found[place:place], waiting = waiting, []
        found += waiting
    return found
