"""The results that every kind of outcome has."""

from .answers import Answers
from .checks import Checks
from .hypotheses import Hypotheses
from .reports import Reports


class SharedResults(Answers, Hypotheses, Checks, Reports):
    """The public results classes add only what is peculiar to their outcome."""
