"""Simulated ordinal panels and Monte Carlo studies, for planning a trial or comparing estimators."""

from .copulas import Gaussian, Gumbel, MaxId, StudentT
from .designs import efficiency_panel, trial_design
from .likelihood import CopulaResults, fit_copula
from .panels import cutpoints_for, simulate_panel
from .performance import StudyResults
from .study import run_study

__all__ = [
    "CopulaResults",
    "Gaussian",
    "Gumbel",
    "MaxId",
    "StudentT",
    "StudyResults",
    "cutpoints_for",
    "efficiency_panel",
    "fit_copula",
    "run_study",
    "simulate_panel",
    "trial_design",
]
