"""The user's own functions, classes and objects in a saved file: by name if they can be imported, else by value."""

import datetime
import hashlib
import importlib
import io
import pickle
import sys
from contextlib import suppress
from functools import lru_cache, partial, reduce
from itertools import accumulate
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
from statsmodels.tools.sm_exceptions import ValueWarning

from .._input.formula.expression import Absent
from .._input.messages import warn
from .parts import BUILDERS, take_apart

PYTHON = tuple(sys.version_info[:2])
MOST_CHARACTERS = 200  # longer text could be a table
SAVED_CLASSES: WeakValueDictionary[str, type] = WeakValueDictionary()  # those saved by value here, by fingerprint
Cached = type(lru_cache(len))


def import_path(value: Any) -> str | None:
    """Return the "module:name" from which another process can import this very object, if there is one."""
    if isinstance(value, ModuleType):
        return f"{value.__name__}:" if value.__name__ != "__main__" and value.__name__ in sys.modules else None
    if not callable(value) or not isinstance(name := getattr(value, "__qualname__", _name(value)), str):
        return None
    module = getattr(value, "__module__", None)
    # A library's outer modules outlast its inner ones. Some compiled functions do not know their module.
    homes = accumulate(module.split("."), "{}.{}".format) if isinstance(module, str) else ("numpy", "scipy.special")
    for home in homes:
        if home != "__main__" and reduce(_member, name.split("."), sys.modules.get(home)) is value:
            return f"{home}:{name}"
    return None


def _name(value: Any) -> Any:
    return getattr(value, "name" if _library(type(value)) == "scipy" else "__name__", None)  # as of stats.norm


def _library(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _member(owner: Any, name: str) -> Any:
    """Look up a name, but not through a module's __getattr__, which may warn or import."""
    return vars(owner).get(name) if isinstance(owner, ModuleType) else getattr(owner, name, None)


def _imported(path: str) -> Any:
    module, _, name = path.partition(":")
    return reduce(getattr, filter(None, name.split(".")), importlib.import_module(module))


def _fingerprint(kind: type) -> str:
    """Return a digest that changes when the class does, or any global that its methods use."""
    return hashlib.sha256(cloudpickle.dumps(kind)).hexdigest()


class Writer(cloudpickle.Pickler):
    """Pickles as cloudpickle does, but names no inner module of NumPy or pandas and leaves out long docstrings."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.docstrings: dict[int, str] = {}

    def persistent_id(self, value: Any) -> tuple[Any, ...] | None:
        """Return what to write in the value's place, or None to pickle it. Pickle asks this of every object."""
        if id(value) in self.docstrings:
            return ("docstring",)
        if path := import_path(value):
            return None if _library(value) == "cloudpickle" else ("import", path)
        text = value.__doc__ if isinstance(value, type | FunctionType) else None
        if isinstance(text, str) and len(text) > MOST_CHARACTERS:
            self.docstrings[id(text)] = text
        is_zoned = isinstance(value, datetime.datetime) and value.tzinfo is not None
        return take_apart(value) if is_zoned or _library(type(value)) in ("numpy", "pandas", "pytz") else None

    def reducer_override(self, value: Any) -> Any:
        """Return how to rebuild a function or a class, or a contrast, which patsy refuses to pickle."""
        if isinstance(value, Cached):  # pickle would write only its name
            return lru_cache, (value.__wrapped__, value.cache_parameters()["typed"])
        if type(value).__module__ == "patsy.contrasts":
            return object.__new__, (type(value),), vars(value)
        reduced = super().reducer_override(value)
        is_scripts = callable(value) and getattr(value, "__module__", None) == "__main__"
        if reduced is NotImplemented and is_scripts and isinstance(name := value.__reduce_ex__(5), str):
            raise pickle.PicklingError(f"only the name of {name} would be written")
        if reduced is NotImplemented or len(reduced) == 2:  # it is not saved by value
            return reduced
        make, arguments, state, *rest = reduced
        if isinstance(value, type):  # the fingerprint replaces the random key under which cloudpickle tracks a class
            SAVED_CLASSES[key := _fingerprint(value)] = value
            return make, (*arguments[:-2], key, arguments[-1]), state, *rest
        inner = state[1]["_cloudpickle_submodules"]  # NumPy imports its own, which differ between its versions
        inner[:] = [module for module in inner if not module.__name__.startswith("numpy.")]
        return reduced


class _Reader(pickle.Unpickler):
    """Opens what `Writer` or cloudpickle wrote, and changes no class that already exists.

    cloudpickle would look up a class by its key and overwrite its methods with the saved ones, globals and all. The
    private functions that do so are named in every such file, and a test fails if they change.
    """

    def __init__(self, content: bytes, classes: dict[str, type]) -> None:
        super().__init__(io.BytesIO(content))
        self.classes = classes  # those that earlier readers of the same file made
        self.new: dict[str, type] = {}  # those that this reader made, and so may fill

    def persistent_load(self, saved: Any) -> Any:
        tag, *parts = saved
        if tag == "docstring":
            return None
        return _imported(*parts) if tag == "import" else BUILDERS[tag](*parts)

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name in ("_make_skeleton_class", "_make_skeleton_enum"):
            return partial(self._make, found)
        return partial(self._fill, found) if module.startswith("cloudpickle") and name == "_class_setstate" else found

    def _make(self, make: Any, *saved: Any) -> type:
        """Return the script's own class if it is still as it was saved, and else a new one."""
        *arguments, key, extra = saved
        with suppress(Exception):  # it was saved elsewhere, or can no longer be pickled
            if _fingerprint(own := SAVED_CLASSES[key]) == key:
                return own
        if key not in self.classes:
            self.new[key] = make(*arguments, None, extra)
        return (self.classes | self.new)[key]

    def _fill(self, fill: Any, kind: type, state: Any) -> None:
        if kind in self.new.values():
            fill(kind, state)


def describe(value: Any) -> dict[str, Any]:
    """Return the saved form of a function, a class, or an object that is not data of a known kind."""
    name = _name(value) if callable(value) else None
    if path := import_path(value):
        return {"name": name, "path": path}
    try:
        Writer(file := io.BytesIO()).dump(value)
    except Exception as error:  # an object's own __reduce__ can raise anything
        warn(
            f"{name or type(value).__name__} cannot be saved ({error}), so it is left out. The results will ask for it "
            "where they need it. Defined at the top level of a module, it would be saved by its name.",
            ValueWarning,
        )
        return {"name": name, "code": None, "python": None}
    content = file.getvalue()
    return {"name": name, "code": content, "python": PYTHON if b"cloudpickle" in content else None}


def restore(saved: dict[str, Any], classes: dict[str, type]) -> Any:
    """Return the object that was saved, or one of its name from the running script, or else an `Absent`."""
    if saved.get("withheld"):
        return Absent("was left out of the saved file because it may hold data", saved)
    try:
        if "path" in saved:
            return _imported(saved["path"])
        if saved["code"] is not None and saved["python"] in (None, PYTHON):
            found = (reader := _Reader(saved["code"], classes)).load()
            classes |= reader.new
            return found
    except Exception:  # importing and unpickling run code of the user's, and of other versions of libraries
        pass
    return vars(sys.modules["__main__"]).get(saved["name"], Absent("could not be restored from the saved file", saved))
