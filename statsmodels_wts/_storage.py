"""The saved form of models and results.

A state is a dict with a format version, in which the package's own records are plain dicts under the stable tags
below. So the classes can move or change: a later release raises VERSION, and `unpack` rewrites older dicts first.
"""

import importlib
import os
import pickle
import sys
from dataclasses import asdict, fields
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ._core.criteria.penalty import Penalty
from ._core.equations.independence import IndependenceFit
from ._core.fit import Fit
from ._core.pairwise.estimate import PairwiseFit
from ._core.panel import Panel
from ._core.scaling import Scaling
from ._input.clusters import Visits
from ._input.coding import FittedTransform
from ._input.design import Design, Factor, Part, Term
from ._input.messages import Notes
from ._input.sample import Description, Sample
from ._outcomes import KINDS, Ordinal
from ._record import Record, Settings, choose_reference
from ._setup import Setup

VERSION = 2
TAG = "__record__"

RECORDS: dict[str, type] = {
    "description": Description,
    "design": Design,
    "factor": Factor,
    "fit": Fit,
    "independence_fit": IndependenceFit,
    "pairwise_fit": PairwiseFit,
    "panel": Panel,
    "part": Part,
    "penalty": Penalty,
    "sample": Sample,
    "scaling": Scaling,
    "term": Term,
    "transform": FittedTransform,
    "visits": Visits,
    **KINDS,
}
TAGS = {kind: tag for tag, kind in RECORDS.items()}


def pack_model(setup: Setup) -> dict[str, Any]:
    sample = setup.data.sample if setup.has_data else None
    return pack(outcome=setup.outcome, sample=sample, cov_struct=setup.cov_struct, notes=setup.notes)


def unpack_model(packed: dict[str, Any]) -> Setup:
    state, notes = unpack(packed), Notes(quiet=True)
    if state["format_version"] == 1:
        state["outcome"] = Ordinal(state["description"], state["link"], state["nonparallel"])
    notes.messages = list(state["notes"])
    return Setup.of(state["outcome"], state["sample"], state["cov_struct"], notes)


def pack_results(model_class: type, record: Record) -> dict[str, Any]:
    state = {name: getattr(record, name) for name in ("fit", "to_original", "cov", "cov_struct", "notes", "kept")}
    return pack(model_class=model_class, settings=asdict(record.settings), **state) | {
        "model": pack_model(record.setup)
    }


def unpack_results(packed: dict[str, Any]) -> tuple[Any, Record]:
    state = unpack(packed | {"model": None})
    if state["format_version"] == 1:
        model_class, setup = type(packed["model"]), packed["model"].setup
    else:
        model_class, setup = state["model_class"], unpack_model(packed["model"])
    settings, params = Settings(**state["settings"]), state["to_original"] @ state["fit"].params
    others = {name: state[name] for name in ("fit", "to_original", "cov", "cov_struct", "notes", "kept")}
    return model_class, Record(setup, settings, params, reference=choose_reference(setup, settings), **others)


def pack(**state: Any) -> dict[str, Any]:
    return {"format_version": VERSION} | {name: _encode(value) for name, value in state.items()}


def unpack(packed: dict[str, Any]) -> dict[str, Any]:
    if packed["format_version"] > VERSION:
        raise ValueError(
            f"This was saved in format {packed['format_version']}, and this release of statsmodels-wts reads formats "
            f"up to {VERSION}. Upgrade statsmodels-wts to open it."
        )
    return {name: _decode(value) for name, value in packed.items()}


def _encode(value: Any) -> Any:
    if type(value) in TAGS:
        return {TAG: TAGS[type(value)]} | {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, ModuleType):
        return {TAG: "module", "name": value.__name__}
    if isinstance(value, FunctionType) and not _importable(value):
        return {TAG: "function", "name": value.__name__, "python": sys.version_info[:2], "code": _by_value(value)}
    if isinstance(value, _Unavailable):
        return value.record
    if type(value) is dict:
        return {key: _encode(item) for key, item in value.items()}
    return tuple(map(_encode, value)) if type(value) is tuple else value


def _decode(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_decode, value))
    if type(value) is not dict:
        return value
    tag = value.get(TAG)
    if tag in ("module", "function"):
        return _load_code(value)
    items = {key: _decode(item) for key, item in value.items() if key != TAG}
    return items if tag is None else RECORDS[tag](**items)


def _importable(function: FunctionType) -> bool:
    module = sys.modules.get(function.__module__)
    return function.__module__ != "__main__" and getattr(module, function.__qualname__, None) is function


def _by_value(function: FunctionType) -> bytes | None:
    """A function of the user's own script or notebook, which a formula calls and pickle cannot name."""
    try:
        return bytes(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError):
        return None


def _load_code(record: dict[str, Any]) -> Any:
    try:
        if record[TAG] == "module":
            return importlib.import_module(record["name"])
        if record["code"] is not None and record["python"] == sys.version_info[:2]:
            return pickle.loads(record["code"])
    except (ImportError, AttributeError):
        pass
    return getattr(sys.modules["__main__"], record["name"], _Unavailable(record))


class _Unavailable:
    """Code that a formula calls but that could not be restored. All but predictions on new rows still works."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(f"{self.record['name']} could not be restored here; define or import it, then load again")


def save(value: Any, target: Any) -> None:
    """Pickle to a path or an open file. An existing file is replaced only once the new one is whole."""
    try:
        content = pickle.dumps(value, protocol=5)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"The results could not be saved: {error}. Define your own structures at the top level of a module."
        ) from error
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).resolve()
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.touch(path.stat().st_mode if path.exists() else 0o666)
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
