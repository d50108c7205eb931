"""Simulated ordinal panels and Monte Carlo studies, for planning a trial or comparing estimators."""

from .copulas import Gaussian, Gumbel, MaxId, StudentT
from .designs import efficiency_panel, trial_design
from .panels import cutpoints_for, simulate_panel

__all__ = [
    "Gaussian",
    "Gumbel",
    "MaxId",
    "StudentT",
    "cutpoints_for",
    "efficiency_panel",
    "simulate_panel",
    "trial_design",
]
