"""Ready-made designs: a two-arm trial, and the efficiency study of Nikoloulopoulos (arXiv:1510.07376)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._input import options
from ._checks import Seed, as_floats
from .copulas import Copula, Gumbel
from .panels import cutpoints_for, simulate_panel

# The paper adds x'beta to the cutpoints, so it prints these with the opposite sign.
EFFICIENCY_SLOPES = {"x1": 0.5, "x2": -0.5, "x3": -0.5, "x4": 0.0}


def trial_design(n_per_arm: int, times: ArrayLike) -> pd.DataFrame:
    """Lay out a trial with two equal arms in which everyone attends every visit.

    Parameters
    ----------
    n_per_arm : int
        The number of participants in each arm.
    times : array_like
        The times of the visits, increasing.

    Returns
    -------
    DataFrame
        The columns ``id``, ``time`` and ``trt``, which is 0 or 1.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.trial_design(1, [0, 4]).to_dict("list")
    {'id': [0, 0, 1, 1], 'time': [0, 4, 0, 4], 'trt': [0, 0, 1, 1]}
    """
    n_per_arm = options.count("n_per_arm", n_per_arm)
    values = as_floats(times, "times")
    if values.ndim != 1 or not len(values) or (np.diff(values) <= 0).any():
        raise ValueError(f"times is {times!r}; list the times of the visits in increasing order, as [0, 4, 8].")
    ids = np.repeat(np.arange(2 * n_per_arm), len(values))
    return pd.DataFrame({"id": ids, "time": np.tile(times, 2 * n_per_arm), "trt": ids // n_per_arm})


def efficiency_panel(
    n_clusters: int, n_visits: int = 3, n_categories: int = 5, copula: Copula | None = None, *, seed: Seed = None
) -> pd.DataFrame:
    """Draw a sample of any size from the design of the efficiency study in Nikoloulopoulos (arXiv:1510.07376).

    The true model is ``y ~ x1 + x2 + x3 + x4`` with the probit link, the slopes 0.5, -0.5, -0.5 and 0, and categories
    that are equally likely where all covariates are zero.

    Parameters
    ----------
    n_clusters, n_visits, n_categories : int
        The numbers of groups, of visits in each, and of categories.
    copula : Gaussian, StudentT, Gumbel or MaxId, optional
        The dependence of the responses. The default is ``Gumbel(3)``.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    DataFrame
        The columns ``id``, ``time``, ``x1`` to ``x4``, and ``y``. ``x1`` is a fair coin for each group, ``x2`` is
        uniform on (0, 1) with Kendall's tau 0.5 between visits, ``x3`` is their product, and ``x4`` is uniform on
        (-1, 1) and drawn afresh at each visit.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.efficiency_panel(100, n_visits=4, seed=0).shape
    (400, 7)
    """
    n_clusters, n_visits = options.count("n_clusters", n_clusters), options.count("n_visits", n_visits)
    n_categories = options.count("n_categories", n_categories, least=2)
    rng = np.random.default_rng(seed)
    x1 = np.repeat(rng.integers(2, size=n_clusters), n_visits)
    x2 = Gumbel(2).rvs(n_clusters, n_visits, seed=rng).ravel()
    design = pd.DataFrame(
        {
            "id": np.repeat(np.arange(n_clusters), n_visits),
            "time": np.tile(np.arange(n_visits), n_clusters),
            "x1": x1,
            "x2": x2,
            "x3": x1 * x2,
            "x4": rng.uniform(-1, 1, len(x1)),
        }
    )
    cutpoints = cutpoints_for(np.full(n_categories, 1 / n_categories), "probit")
    copula = Gumbel(3) if copula is None else copula
    return simulate_panel(design, EFFICIENCY_SLOPES, cutpoints, copula, link="probit", seed=rng)
