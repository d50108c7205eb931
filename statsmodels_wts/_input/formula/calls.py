"""What a call in an expression stands for. A function is judged by what it is, and a method by its name."""

import ast
import builtins
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .expression import FORMULA_NAMES

Scope = Mapping[str, Any]  # what each name stands for, unless it is a column

LIBRARIES = {"builtins", "numpy", "pandas", "scipy", "statistics"}


def scope_of(context: Mapping[str, Any]) -> Scope:
    return ChainMap(context, FORMULA_NAMES, vars(builtins))  # type: ignore[arg-type]


def resolve(node: ast.AST, scope: Scope) -> Any:
    """Return the object that a name, or a member of a module, stands for; None for anything else."""
    if isinstance(node, ast.Attribute):
        owner = resolve(node.value, scope)
        return getattr(owner, node.attr, None) if isinstance(owner, ModuleType) else None
    return scope.get(node.id) if isinstance(node, ast.Name) else None


def library_name(function: Any) -> str:
    """Return a library function's own name, whatever it was imported as; "" for anything else."""
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    return getattr(function, "__name__", "") if package in LIBRARIES or isinstance(function, np.ufunc) else ""


def is_transform(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def is_patsys(function: Any) -> bool:
    return is_transform(function) or str(getattr(function, "__module__", "")).startswith("patsy.")


def is_python_function(function: Any) -> bool:
    """Tell whether this is a function that is known only by what it `mentions`, as the user's own are."""
    return isinstance(function, FunctionType) and not library_name(function)


def mentions(function: FunctionType) -> set[str]:
    """Return the names of the methods and globals that a function mentions, and of the library functions among them."""
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    names = {name for code in codes for name in code.co_names}
    return names | {library_name(function.__globals__.get(name)) for name in names}


def helpers(objects: list[Any]) -> list[FunctionType]:
    """Return the user's functions among the objects, and those that they can reach by name."""
    found = []
    for one in (objects := list(objects)):
        if is_python_function(one) and not is_patsys(one) and one not in found:
            found.append(one)
            objects += [one.__globals__.get(name) for name in sorted(mentions(one))]
            for cell in one.__closure__ or ():
                with suppress(ValueError):  # its variable has no value yet
                    objects.append(cell.cell_contents)
    return found
