import matplotlib
import pytest
from panels import draw, fit, paper_formula

from statsmodels_wts import datasets

matplotlib.use("Agg")


@pytest.fixture
def data():
    return draw(keep=0.85)


@pytest.fixture
def clean(data):
    return fit(data, cov_struct="ar1")


@pytest.fixture
def arthritis():
    return datasets.load_arthritis()


@pytest.fixture
def paper_fit(arthritis):
    return fit(arthritis, paper_formula("time trt baseline age"))


@pytest.fixture
def trial(arthritis):
    return fit(arthritis, "y ~ C(time) * C(trt) + age + C(baseline)")
