"""Checks of arguments other than data."""

import difflib
import functools
import inspect
import re
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import joblib
import numpy as np
from statsmodels.genmod.families import links

from .._core.margins.links import LINKS, Link
from .messages import listing, suggestion

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

# statsmodels derives all of these from Logit, so only the exact class tells them apart.
STATSMODELS_LINKS = {
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
    "loglog": links.LogLog,
    "cauchit": links.Cauchy,
}


def checks_keywords(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Make a misspelt keyword a TypeError that suggests the right one."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
        for name in kwargs:
            if name not in known:
                raise TypeError(f"{function.__qualname__}() has no keyword {name!r}. {suggestion(name, known)}")
        return function(*args, **kwargs)

    return checked


def takes_data_second(function: Callable[..., Output]) -> Callable[..., Output]:
    """Let ``(formula, groups, data)`` be called as ``(formula, data, groups=...)``, as MICE does."""
    position = list(inspect.signature(function).parameters).index("groups")

    @functools.wraps(function)
    def rearranged(*args: Any, **kwargs: Any) -> Output:
        if "groups" in kwargs and "data" not in kwargs and len(args) == position + 1:
            return function(*args[:-1], data=args[-1], **kwargs)
        return function(*args, **kwargs)

    return rearranged


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        slips = [known for known in choices if _is_slip(str(value).lower(), known)]
        question = f"Did you mean {slips[0]!r}? " if len(slips) == 1 else ""
        raise ValueError(f"{name}={value!r} is not known. {question}Choose from {listing(choices, 15)}.")
    return value.lower()


def _is_slip(given: str, known: str) -> bool:
    """Tell a misspelling from the name of another method: "log", "ar2" and "quasipoisson" are no slips."""
    same_frame = given[:1] == known[:1] and re.findall(r"\d", given) == re.findall(r"\d", known)
    return same_frame and difflib.SequenceMatcher(None, given, known).ratio() > 0.75


def flag(name: str, value: Any) -> bool:
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def thread_count(n_jobs: Any) -> int | None:
    """Count threads as joblib does: -1 is every core. None leaves the choice to the core."""
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a positive whole number, or -1 for every core, not {n_jobs!r}.")
    return int(n_jobs) if int(n_jobs) > 0 else max(1, int(joblib.cpu_count()) + 1 + int(n_jobs))


def read_link(link: Any) -> Link:
    if isinstance(link, str):
        return LINKS[choice("link", link, LINKS)]
    kind = link if isinstance(link, type) else type(link)
    for name, known in STATSMODELS_LINKS.items():
        if kind is known or (kind.__module__ == known.__module__ and kind.__name__ == known.__name__.lower()):
            return LINKS[name]
    distribution = getattr(getattr(link, "dbn", None), "name", None) if kind is links.CDFLink else None
    if distribution in (named := {"norm": "probit", "logistic": "logit", "cauchy": "cauchit"}):
        return LINKS[named[distribution]]
    raise ValueError(f"The link {kind.__name__} is not supported. Choose from {listing(LINKS)}.")
