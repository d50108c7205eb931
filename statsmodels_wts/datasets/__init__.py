"""Five small data sets of repeated measurements, in long form, with their missing values kept.

They come from the R packages multgee, geepack and MASS. Unlike the code, they are under the GPL, version 3: see the
file LICENSE-DATA.
"""

from importlib import resources

import pandas as pd

__all__ = ["load_arthritis", "load_dietox", "load_epilepsy", "load_housing", "load_koch"]


def _load(name: str) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def load_arthritis() -> pd.DataFrame:
    """Load a randomised trial of auranofin against placebo for rheumatoid arthritis: 302 patients, three visits.

    Returns
    -------
    DataFrame
        906 rows of ``id``; ``y``, the patient's own assessment from 1 (poor) to 5 (very good), missing in 18
        rows; ``sex`` (1, 2); ``age`` in years at baseline; ``trt`` (1 placebo, 2 auranofin);
        ``baseline``, the assessment before treatment; and ``time``, the month (1, 3, 5).

    Notes
    -----
    Collected by Bombardier et al. (1986) and analysed by Lipsitz, Kim and Zhao (1994). As in the R package multgee,
    which documents ``sex`` as 1 for female and 2 for male. The codes are probably the other way round: 72.5% of
    these patients have code 2, and 73% of the trial's were women.

    Examples
    --------
    >>> from statsmodels_wts import datasets
    >>> datasets.load_arthritis().shape
    (906, 7)
    """
    return _load("arthritis")


def load_dietox() -> pd.DataFrame:
    """Load a factorial trial of copper and vitamin E in the feed of 72 pigs, weighed weekly for 12 weeks.

    Returns
    -------
    DataFrame
        861 rows of ``id``; ``litter``; ``week`` (1 to 12, of which three pigs lack the last); ``copper`` (0, 35, 175)
        and ``vitamin_e`` (0, 100, 200), in mg per kg of feed; ``start``, the weight in week 1; ``feed``, the kg eaten
        so far, missing in week 1; and ``weight`` in kg.

    Notes
    -----
    Collected by Lauridsen, Højsgaard and Sørensen (1999). As ``dietox`` in the R package geepack, with other names for
    the columns, the doses as numbers, and kilograms rounded to one decimal: 27.6 for its 27.59999.

    Examples
    --------
    >>> from statsmodels_wts import datasets
    >>> datasets.load_dietox().shape
    (861, 8)
    """
    return _load("dietox")


def load_epilepsy() -> pd.DataFrame:
    """Load a randomised trial of progabide against placebo for epilepsy: 59 patients, four periods of two weeks.

    Returns
    -------
    DataFrame
        236 rows of ``id``; ``period`` (1 to 4); ``trt`` ("placebo", "progabide"); ``base``, the number of seizures in
        the eight weeks before randomisation; ``age`` in years; and ``y``, the number of seizures in the period.

    Notes
    -----
    Published by Thall and Vail (1990). As ``epil`` in the R package MASS, without its derived columns.

    Examples
    --------
    >>> from statsmodels_wts import datasets
    >>> datasets.load_epilepsy().shape
    (236, 6)
    """
    return _load("epilepsy")


def load_housing() -> pd.DataFrame:
    """Load the housing status of 362 homeless people with severe mental illness, at four visits.

    Returns
    -------
    DataFrame
        1,448 rows of ``id``; ``y``, the housing status (0 street, 1 community, 2 independent), missing in 159 rows;
        ``time``, the month (0, 6, 12, 24); and ``sec``, 1 for the group with Section 8 rent certificates.

    Notes
    -----
    Collected by Hurlburt, Wood and Hough (1996). As in the R package multgee, whose manual numbers the same three
    categories from 1.

    Examples
    --------
    >>> from statsmodels_wts import datasets
    >>> datasets.load_housing().shape
    (1448, 4)
    """
    return _load("housing")


def load_koch() -> pd.DataFrame:
    """Load ordinal data with a three-point response: 72 subjects in two groups, four visits.

    Returns
    -------
    DataFrame
        288 rows of ``trt`` (0, 1); ``day`` (3, 7, 10, 14); ``y`` (1 to 3); and ``id``.

    Notes
    -----
    Koch's ordinal data, as in the R package geepack.

    Examples
    --------
    >>> from statsmodels_wts import datasets
    >>> datasets.load_koch().shape
    (288, 4)
    """
    return _load("koch")
