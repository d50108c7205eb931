"""Any small panel gives a solution of the estimating equations, or a warning or an error that names the cause.

For a longer, random search set WTS_EXAMPLES to the number of panels.
"""

import os
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st
from literal import DISTRIBUTIONS
from panels import build, draw, literal, text_of
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

EXAMPLES = os.environ.get("WTS_EXAMPLES")
ONLY_IN_THE_SUMMARY = ("WARNING: The working correlation moves", "rows are alone in their group")
REFUSALS = "No rows are left", "only one category", "is aliased", "never seen together"


@st.composite
def panels(draw_from):
    seed, visits = draw_from(st.integers(0, 2**31)), draw_from(st.integers(1, 6))
    rho = draw_from(st.sampled_from([0.5, 0.0, 0.9, 0.99, -0.15, -0.8]))
    data = draw(
        seed,
        clusters=draw_from(st.sampled_from([25, 12, 50, 6, 2, 1])),
        visits=visits,
        categories=draw_from(st.integers(2, 8)),
        rho=rho,
        decay=rho if rho < -0.2 else draw_from(st.sampled_from([1.0, abs(rho)])),
        keep=draw_from(st.sampled_from([1.0, 0.8, 0.5])),
    )
    if len(data):
        if rare := draw_from(st.sampled_from([0, 0, -9, 0.5, 9])):
            data["y"] = data["y"] + rare * (data.index == seed % len(data))
        data["x"] *= np.where(data.index == 0, draw_from(st.sampled_from([1, 1, 30, 1e4])), 1)
    return data.assign(y=np.unique(data["y"], return_inverse=True)[1])


@pytest.mark.slow
@settings(
    max_examples=int(EXAMPLES or 120),
    derandomize=EXAMPLES is None,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    panels(),
    st.sampled_from(list(DISTRIBUTIONS)),
    st.sampled_from(["exchangeable", "ar1", "stationary", "unstructured", "independence"]),
    st.sampled_from([1.0, 1e-6, 1e6]),
    st.sampled_from(["robust", "bias_reduced", "naive"]),
    st.sampled_from([None, None, None, "g"]),
)
def test_a_random_panel_is_solved_or_explained(data, link, structure, scale, cov_type, nonparallel):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = build(data.assign(x=data["x"] * scale), link=link, cov_struct=structure, nonparallel=nonparallel)
        except ValueError as error:
            event("refused")
            assert any(cause in str(error) for cause in REFUSALS)
            return
        results = model.fit(cov_type=cov_type)
        summary = text_of(results.summary())
        assert all(f"WARNING: {text_of(note)}" in summary for note in results.notes)
        assert summary.count("WARNING") == len(results.notes) + sum(map(summary.count, ONLY_IN_THE_SUMMARY))
        numbers = [*results.params, *results.bse, results.llf_pairwise, *results.cov_struct.dep_params]
        if results.converged:
            limits = results.corr_summary()[["ci_lower", "ci_upper"]].to_numpy().ravel()
            numbers += [results.cl1bic, *limits, *results.resid_prob]
    assert all(issubclass(warning.category, ModelWarning) for warning in caught), [str(w.message) for w in caught]
    assert np.isfinite(numbers).all()
    assert results.converged != any(warning.category is ConvergenceWarning for warning in caught)
    event("converged" if results.converged else "not converged")

    if results.converged and len(results.cov_struct.dep_params) and not nonparallel:
        units = np.where(results.params.index == "x", scale, 1.0)
        first, reference = results.independence_params.to_numpy() * units, literal(data, structure, link)
        reference.correlation = lambda _, s, t: results.record.fit.damping * results.corr.loc[s, t]
        with np.errstate(all="ignore"):
            within_reach = reference.margins(first)[1].min() > 1e-6  # of the literal method's own accuracy
        if within_reach:
            event("checked against the literal equations")
            assert reference.distance(first, None, results.params.to_numpy() * units) < 1e-4
