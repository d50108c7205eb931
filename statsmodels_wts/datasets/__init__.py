"""Three small clinical data sets, in long form, with their missing values kept.

The files are the data sets of the R packages multgee and geepack, as distributed by the Rdatasets collection.
"""

from importlib import resources

import pandas as pd

__all__ = ["load_arthritis", "load_housing", "load_koch"]


def _load(name: str) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def load_arthritis() -> pd.DataFrame:
    """Load a randomised trial of auranofin against placebo for rheumatoid arthritis: 302 patients, three visits.

    Returns
    -------
    DataFrame
        906 rows of ``id``; ``y``, the patient's own assessment from 1 (very poor) to 5 (very good), missing in 18
        rows; ``sex`` (1 female, 2 male); ``age`` in years at baseline; ``trt`` (1 placebo, 2 auranofin);
        ``baseline``, the assessment before treatment; and ``time``, the month (1, 3, 5).

    Notes
    -----
    Collected by Bombardier et al. (1986) and analysed by Lipsitz, Kim and Zhao (1994). As in the R package multgee.
    """
    return _load("arthritis")


def load_housing() -> pd.DataFrame:
    """Load a trial of housing certificates for homeless people with mental illness: 362 people, four visits.

    Returns
    -------
    DataFrame
        1,448 rows of ``id``; ``y``, the housing status (0 street, 1 community, 2 independent), missing in 159 rows;
        ``time``, the month (0, 6, 12, 24); and ``sec``, 1 for the group with Section 8 rent certificates.

    Notes
    -----
    Collected by Hurlburt, Wood and Hough (1996). As in the R package multgee.
    """
    return _load("housing")


def load_koch() -> pd.DataFrame:
    """Load a trial with a three-point response: 72 patients, four visits.

    Returns
    -------
    DataFrame
        288 rows of ``trt`` (0, 1); ``day`` (3, 7, 10, 14); ``y`` (1 to 3); and ``id``.

    Notes
    -----
    Koch's ordinal data, as in the R package geepack.
    """
    return _load("koch")
