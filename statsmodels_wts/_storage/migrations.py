"""Steps that rewrite the state of an older format as that of the next."""

from typing import Any

from .values import TAG


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only ordinal models, and pickled arrays, pandas objects, the structure and the model as they were.

    Those come back alive, and `decode` passes them through.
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


STEPS = {1: from_format_1}
