"""The state of a model or of its results: the dict of plain values that pickle writes for it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from .._fit.cr2 import SmallestDof
from .._fit.record import FitRecord, choose_distribution, most_hypotheses
from .._fit.setup import ModelSetup
from .._input.formula.design import Design
from .._input.formula.expression import Absent
from .._input.formula.transforms import FittedTransform
from .._input.messages import PACKAGE, Notes, listing, warn
from .._outcomes import Outcome
from ..cov_struct import LatentCovStruct
from . import privacy
from .code import import_path
from .migrations import STEPS
from .values import decode, encode

VERSION = 4
# The fields of the record that are saved as they are
RESULTS = ("settings", "params", "independence_params", "fit", "to_original", "cov", "notes", "cache")


class SavedStructure(LatentCovStruct):
    """Stands for a structure of the user's in results without data, which need only its name and estimates."""

    def __init__(self, label: str, dep_params: Any, param_names: Any) -> None:
        self.label, self.dep_params, self.param_names = label, dep_params, param_names

    @property
    def name(self) -> str:
        return self.label


def pack_model(setup: ModelSetup) -> dict[str, Any]:
    """Return a model's state. If it has no rows, objects that may hold some are left out too."""
    return _pack_setup(setup, () if setup.has_data else privacy.withheld(setup))


def _pack_setup(setup: ModelSetup, withheld: tuple[str, ...]) -> dict[str, Any]:
    outcome, design = setup.outcome, setup.outcome.description.design
    if withheld:
        context = {name: value for name, value in design.context.items() if name not in withheld}
        # What only the response used is not needed to predict.
        needed = [name for name in withheld if name in privacy.words(design.factors.values())]
        context |= dict.fromkeys(needed, Absent("", {"withheld": True}))
        outcome = _with_design(outcome, replace(design, context=context))
        if dropped := [name for name in needed if not isinstance(design.context[name], Absent)]:
            what, advice = listing(dropped), f"supply it again: load(file, eval_env={{{dropped[0]!r}: ...}})"
            if any(isinstance(design.context[name], FittedTransform) for name in dropped):  # it has no user's name
                what, advice = "a fitted transform", "save them with their data"
            warn(
                f"The formula uses {what}, which may hold data and so is left out of the saved results. "
                f"To predict from them, {advice}.",
                ValueWarning,
            )
    return {
        "format_version": VERSION,
        "outcome": encode(outcome),
        "sample": encode(setup.data.sample) if setup.has_data else None,
        "cov_struct": _pack_structure(setup.cov_struct, withheld),
        "notes": setup.notes,
        "withheld": withheld,
    }


def unpack_model(packed: dict[str, Any]) -> ModelSetup:
    state, notes = decode(_current(packed)), Notes(quiet=True)
    notes.messages = list(state["notes"])
    outcome, sample = state["outcome"], state["sample"]
    if packed["format_version"] == 1 and sample is not None:  # it did not record the types that new rows must take
        outcome = _with_design(outcome, outcome.description.design.with_dtypes(sample.variables))
    structure = _unpack_structure(state["cov_struct"], needed=sample is not None)
    return replace(ModelSetup.of(outcome, sample, structure, notes), withheld=state["withheld"])


def _with_design(outcome: Outcome, design: Design) -> Outcome:
    return replace(outcome, description=replace(outcome.description, design=design))


def pack_results(model_class: type, record: FitRecord) -> dict[str, Any]:
    """Return the state of a fit. If it has no rows, objects that may hold some are left out too."""
    withheld = () if record.has_data else privacy.withheld(record.setup, record.cov_struct)
    if not import_path(model_class):  # a subclass in a script, which another process would not find
        model_class = next(base for base in model_class.__mro__ if base.__module__.startswith(f"{PACKAGE}."))
    return {
        "format_version": VERSION,
        "model_class": model_class,
        "setup": _pack_setup(record.setup, withheld),
        "cov_struct": _pack_structure(record.cov_struct, withheld),
        "dof": encode(record.distribution.of_parameters) if isinstance(record.distribution, SmallestDof) else None,
    } | {name: encode(getattr(record, name)) for name in RESULTS}


def unpack_results(packed: dict[str, Any]) -> tuple[Any, FitRecord]:
    """Return the class of the model, and the record of the fit."""
    packed = _current(packed)
    if "model" in packed:  # format 1 held the model itself
        model_class, setup = type(packed["model"]), packed["model"].setup
    else:
        model_class, setup = packed["model_class"], unpack_model(packed["setup"])
    saved = {name: decode(packed[name]) for name in RESULTS}
    dof, settings = decode(packed.get("dof")), saved["settings"]
    most = most_hypotheses(setup.outcome.description, settings.cov_type)
    return model_class, FitRecord(
        setup=setup,
        distribution=choose_distribution(setup, settings, saved["fit"]) if dof is None else SmallestDof(dof, most),
        cov_struct=_unpack_structure(decode(packed["cov_struct"]), needed=setup.has_data),
        **saved,
    )


def supply(setup: ModelSetup, namespace: Mapping[str, Any]) -> None:
    """Put back the functions and objects of the formula that a file did not bring."""
    context = setup.outcome.description.design.context
    context |= {name: namespace[name] for name in context if isinstance(context[name], Absent) and name in namespace}


def _current(packed: dict[str, Any]) -> dict[str, Any]:
    """Return the state in the current format."""
    if packed["format_version"] > VERSION:
        raise ValueError(
            f"This was saved in format {packed['format_version']}, and this release of statsmodels-wts reads formats "
            f"up to {VERSION}. Upgrade statsmodels-wts to open it."
        )
    while packed["format_version"] < VERSION:
        packed = STEPS[packed["format_version"]](packed)
    return packed


def _pack_structure(structure: LatentCovStruct, withheld: tuple[str, ...]) -> Any:
    shown = [structure.name, structure.dep_params, structure.param_names]
    if isinstance(structure, SavedStructure) or privacy.STRUCTURE in withheld:
        return encode({"class": None, "attributes": {}, "shown": shown})
    return encode({"class": type(structure), "attributes": vars(structure), "shown": shown})


def _unpack_structure(saved: Any, needed: bool) -> LatentCovStruct:
    """Rebuild a structure. With the data its own code is `needed`; without them its name and estimates will do."""
    if isinstance(saved, LatentCovStruct):  # format 1
        return saved
    kind, attributes = saved["class"], saved["attributes"]
    absent = [name for name, value in attributes.items() if isinstance(value, Absent)]
    if isinstance(kind, type) and issubclass(kind, LatentCovStruct) and not absent:
        structure: Any = object.__new__(kind)  # as pickle does: the arguments of its constructor are not known
        structure.__dict__.update(attributes)
        return structure
    if needed:
        what = f"its attribute {absent[0]!r}" if absent else "its class"
        raise ValueError(
            f"These results use the correlation structure {saved['shown'][0]!r}, and {what} could not be restored. "
            "Define or import it, then load again. Results saved with remove_data=True open without it."
        )
    return SavedStructure(*saved["shown"])
