"""Methods that statsmodels' base classes hand down, but that do not apply."""

from typing import Any


class NotApplicable:
    """Takes such a method's place. It raises AttributeError, so that ``hasattr`` tells the truth."""

    def __init__(self, advice: str) -> None:
        self.advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.inherited = name, getattr(owner.__base__, name)

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self.inherited  # for tools that list a class's members
        raise AttributeError(f"{self.name} does not apply to the weighted scores method. {self.advice}.")
