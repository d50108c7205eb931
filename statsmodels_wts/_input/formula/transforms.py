"""patsy's transforms that learn, such as center() and bs(): they learn from the rows used and remember it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array


@dataclass(frozen=True)
class FittedTransform:
    """A patsy transform with what it has learned, in a form that can be saved."""

    kind: type
    state: dict[str, Any]

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        transform = self.kind()
        vars(transform).update(self.state)
        return transform.transform(*args, **kwargs)


class Learner:
    """Stands for a transform while its expression is first computed, on rows of which `used` is a mask."""

    def __init__(self, kind: type, used: Array) -> None:
        self.used = used
        self.fitted = FittedTransform(kind, {})

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        present = np.ones(len(self.used), dtype=bool)
        for values in filter(self._has_rows, [*args, *kwargs.values()]):
            present &= ~np.asarray(pd.isna(values)).reshape(len(values), -1).any(axis=1)
        learned, transform = self.used & present, self.fitted.kind()
        self._call(transform.memorize_chunk, learned, args, kwargs)
        transform.memorize_finish()
        self.fitted = FittedTransform(type(transform), dict(vars(transform)))
        try:
            return _with_gaps(self._call(transform.transform, present, args, kwargs), present)
        except NotImplementedError:  # bs() has no value outside the range that it learned
            return _with_gaps(self._call(transform.transform, learned, args, kwargs), learned)

    def _has_rows(self, value: Any) -> bool:
        return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == self.used.shape

    def _call(self, method: Any, rows: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        def part(value: Any) -> Any:
            return value[rows] if self._has_rows(value) and not rows.all() else value

        return method(*map(part, args), **{name: part(value) for name, value in kwargs.items()})


def _with_gaps(result: Any, rows: Array) -> Any:
    """Spread a result for some rows over all, with NaN for the others."""
    if rows.all() or len(result) != rows.sum():
        return result
    full = np.full((len(rows), *np.shape(result)[1:]), np.nan)
    full[rows] = result
    return type(result)(full) if isinstance(result, pd.Series | pd.DataFrame) else full
