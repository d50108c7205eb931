"""Fitting a model of statsmodels' without its warnings, where the caller checks the outcome and reports it.

``warnings.catch_warnings`` would swap the filters of the whole process, and two threads can leave them swapped.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np


@contextmanager
def silenced(*instances: Any) -> Iterator[None]:
    """Keep the methods of these objects, which nobody else may hold, from warning within the block."""
    kinds = [type(instance) for instance in instances]
    for instance, kind in zip(instances, kinds, strict=True):
        instance.__class__ = _silent_subclass(kind)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for instance, kind in zip(instances, kinds, strict=True):
            instance.__class__ = kind


def _silent_subclass(kind: type) -> type:
    """Make a subclass with a silent copy of each method that warns. The bases get one too, for calls of super()."""
    functions = {name: value for name, value in vars(kind).items() if isinstance(value, FunctionType)}
    copies = {name: _silent_copy(value) for name, value in functions.items() if "warn" in value.__code__.co_names}
    bases = [_silent_subclass(base) for base in kind.__bases__[:1] if base is not object]
    return type(kind.__name__, (kind, *bases), copies)


def _silent_copy(function: FunctionType) -> FunctionType:
    names = function.__globals__ | {"warnings": SimpleNamespace(warn=lambda *args, **kwargs: None)}
    copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
