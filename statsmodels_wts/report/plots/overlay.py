"""Several analyses on one Axes.

An Axes remembers what was plotted on it. A later plot takes those marks away and draws all analyses together, so that
they share their ticks and their legend, and stand side by side.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

MEMORY = "_statsmodels_wts_analyses"  # the attribute of an Axes


@dataclass(frozen=True)
class Analysis:
    """The arguments of one call of `curves`."""

    frame: pd.DataFrame
    label: str
    x: str | None
    alert: str
    null: float | None
    log: bool
    name: Any
    note: str
    trends: Collection[str] | None
    orders: Mapping[str, Sequence[Any]]


def drawn_on(ax: Any) -> tuple[list[Analysis], list[Any]]:
    """Return the analyses on an Axes, and the artists that show them. An Axes that was cleared has none."""
    analyses, artists = getattr(ax, MEMORY, ([], []))
    remaining = [artist for artist in artists if artist in ax.get_children()]
    return analyses if remaining else [], remaining


def remember(ax: Any, analyses: list[Analysis], others: list[Any]) -> None:
    """Note what an Axes now shows. The artists in `others` were there before, and are the user's."""
    artists = [*ax.lines, *ax.collections, *ax.child_axes, ax.get_legend()]
    setattr(ax, MEMORY, (analyses, [artist for artist in artists if artist is not None and artist not in others]))


def names(analyses: list[Analysis]) -> list[str]:
    """Return each analysis's entry in the legend. Among several, the entry also carries its alert."""
    if len(analyses) == 1:
        return ["" if analyses[0].name is None else str(analyses[0].name)]
    found: list[str] = []
    for number, analysis in enumerate(analyses, 1):
        name = f"analysis {number}" if analysis.name is None else str(analysis.name)
        name += f" ({analysis.alert})" if analysis.alert else ""
        found.append(f"{name} ({number})" if name in found else name)
    return found
