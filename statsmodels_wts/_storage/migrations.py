"""Steps that rewrite the state of an older format as that of the next."""

from typing import Any

from .values import TAG, decode


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only ordinal models, and pickled arrays, pandas objects, the structure and the model as they were.

    Pickle has already rebuilt those, and `decode` passes them through.
    """
    state = _code_records(state) | {"format_version": 2}
    if "model" in state:  # of results, and not of a model
        return state | {"settings": state["settings"] | {TAG: "settings"}}
    outcome = {TAG: "ordinal"} | {name: state.pop(name) for name in ("description", "link", "nonparallel")}
    return state | {"outcome": outcome, "withheld": ()}


def _code_records(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if value.get(TAG) == "module":
        return {TAG: "code", "name": value["name"], "path": f"{value['name']}:"}
    if value.get(TAG) == "function":
        return value | {TAG: "code"}
    return {key: _code_records(item) for key, item in value.items()}


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had other names for some fields, and a plain dict for the cache."""
    state = _renamed(state) | {"format_version": 3}
    if "kept" in state:  # of results, and not of a model. The correlations' errors are computed again when asked for.
        cached = {name: value for name, value in state.pop("kept").items() if not name.startswith("theta_")}
        state["cache"] = cached | {TAG: "cache"}
    return state


# For each tag, the fields of format 2 and their names since
RENAMED = {
    "description": {"cluster_sizes": "group_sizes", "n_units": "n_clusters"},
    "fit": {"anchor": "weights_params"},
    "panel": {"unit": "cluster"},
    "sample": {"unit_ids": "cluster_ids", "kept": "fixed_factors"},
}


def _renamed(value: Any) -> Any:
    if type(value) is not dict:
        return value
    names = RENAMED.get(value.get(TAG, ""), {})
    return {names.get(key, key): _renamed(item) for key, item in value.items()}


def from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Format 3 held only the core's parameters, since a matrix always gave those that users see."""
    state = state | {"format_version": 4}
    if "fit" in state:  # of results, and not of a model
        fit, to_original = decode(state["fit"]), decode(state["to_original"])
        state |= {"params": to_original @ fit.params, "independence_params": to_original @ fit.independence.params}
    return state


STEPS = {1: from_format_1, 2: from_format_2, 3: from_format_3}
