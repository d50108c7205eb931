"""Labels in words, for tables and plots alike."""

from typing import Any

import numpy as np
import pandas as pd


def plain(label: Any) -> str:
    """Return a value as people write it: 3 for 3.0, and a date without its midnight."""
    if isinstance(label, float | np.floating):
        return f"{label:.15g}" if float(label).is_integer() else f"{label:.7g}"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if isinstance(label, pd.Timedelta):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def index_columns(index: pd.Index) -> pd.DataFrame:
    """Return an index's levels as columns. A user's own "category" or "contrast" gains a space, to set it apart."""
    names = ["row" if name is None else name for name in index.names]
    names = [f"{name} " if name in names[place + 1 :] else name for place, name in enumerate(names)]
    return pd.DataFrame({name: index.get_level_values(place) for place, name in enumerate(names)})


def row_names(keys: pd.DataFrame, bare: bool = False) -> list[str]:
    """Return each row's labels in words, such as "time = 5, 2 vs 1". `bare` leaves out the names of the columns."""

    def one(name: str, value: Any) -> str:
        if bare or name in ("contrast", "row") or (name == "category" and isinstance(value, str)):
            return plain(value)
        return f"category {plain(value)}" if name == "category" else f"{name} = {plain(value)}"

    columns = [["" if pd.isna(value) else one(name, value) for value in values] for name, values in keys.items()]
    return [", ".join(filter(None, row)) for row in zip(*columns, strict=True)] if columns else [""] * len(keys)
