"""An exchangeable probit fit against the random-intercept model, as R's ordinal 2022.11-16 fits it.

clmm(factor(y) ~ <terms> + (1 | id), data = data, link = "probit", nAGQ = 25)
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_wts import datasets, ordinal_wts

CLMM = {  # the slopes and then the cutpoints, their standard errors, and the standard deviation of the intercepts
    "arthritis": (
        "y ~ C(trt) + time + baseline",
        [0.498194, 0.075095, 0.675307, -0.317587, 1.174720, 2.817944, 4.575417],
        [0.137240, 0.023262, 0.077256, 0.254145, 0.247926, 0.263277, 0.297490],
        0.982175,
    ),
    "koch": (
        "y ~ trt + day",
        [-0.908902, -0.157743, -2.803446, -0.624704],
        [0.262852, 0.020935, 0.308799, 0.245619],
        0.889505,
    ),
}


@pytest.mark.parametrize("name", CLMM)
def test_the_estimates_convert_into_those_of_a_random_intercept_model(name):
    """The estimators differ, so they agree only to a fraction of a standard error."""
    formula, estimates, errors, deviation = CLMM[name]
    results = ordinal_wts(formula, "id", getattr(datasets, f"load_{name}")(), link="probit").fit()
    rho = results.cov_struct.dep_params[0]
    assert_allclose((results.params / np.sqrt(1 - rho) - estimates) / errors, 0, atol=0.2)
    assert_allclose(np.sqrt(rho / (1 - rho)), deviation, rtol=0.01)
