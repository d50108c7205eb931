"""The user's own functions, classes and objects in a saved file: by name if they can be imported, else by value."""

import importlib
import pickle
import sys
from functools import reduce
from types import ModuleType
from typing import Any

import cloudpickle
from statsmodels.tools.sm_exceptions import ValueWarning

from .._input.formula.expression import Absent
from .._input.messages import warn

PYTHON = tuple(sys.version_info[:2])


def import_path(value: Any) -> str | None:
    """Where another session can import this very thing from, as "module:name"."""
    if isinstance(value, ModuleType):
        return f"{value.__name__}:" if value.__name__ != "__main__" and value.__name__ in sys.modules else None
    if not callable(value) or not isinstance(name := getattr(value, "__qualname__", _name(value)), str):
        return None
    module = getattr(value, "__module__", None)
    # A library's top level outlasts its inner modules. Some compiled functions do not know their module.
    for home in (module.partition(".")[0], module) if isinstance(module, str) else ("numpy", "scipy.special"):
        if home != "__main__" and _attribute(sys.modules.get(home), name) is value:
            return f"{home}:{name}"
    return None


def _name(value: Any) -> Any:
    return getattr(value, "__name__", None)


def _attribute(module: Any, dotted: str) -> Any:
    return reduce(lambda owner, name: getattr(owner, name, None), dotted.split("."), module) if dotted else module


def describe(value: Any) -> dict[str, Any]:
    """Something that is not data of a known kind, as plain values."""
    name = _name(value) if callable(value) else None
    if path := import_path(value):
        return {"name": name, "path": path}
    try:
        content = bytes(cloudpickle.dumps(value, protocol=5))
    except Exception as error:  # an object's own __reduce__ can raise anything
        warn(
            f"{name or type(value).__name__} cannot be saved ({error}), so it is left out. The results will ask for it "
            "where they need it. Defined at the top level of a module, it would be saved by its name.",
            ValueWarning,
        )
        content = None
    has_bytecode = content is not None and b"cloudpickle" in content
    return {"name": name, "code": content, "python": PYTHON if has_bytecode else None}


def restore(saved: dict[str, Any]) -> Any:
    """The thing itself, or one of its name from the running script, or else an `Absent`."""
    if saved.get("withheld"):
        return Absent("was left out of the saved file because it may hold data", saved)
    try:
        if "path" in saved:
            module, _, name = saved["path"].partition(":")
            if (found := _attribute(importlib.import_module(module), name)) is not None:
                return found
        elif saved["code"] is not None and saved["python"] in (None, PYTHON):
            return pickle.loads(saved["code"])
    except Exception:  # importing and unpickling run code of the user's, and of other versions of libraries
        pass
    return vars(sys.modules["__main__"]).get(saved["name"], Absent("could not be restored from the saved file", saved))
