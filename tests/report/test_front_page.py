"""The README's example and the example module give what they promise."""

import doctest
from pathlib import Path

import numpy as np
from panels import text_of

from statsmodels_wts import example


def test_the_readme_shows_true_output():
    readme = Path(__file__).parents[2] / "README.rst"
    failed, tried = doctest.testfile(str(readme), module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert tried
    assert not failed


def test_the_example_ends_with_the_answer_in_words(trial, arthritis, capsys):
    example.main()
    answer = text_of(capsys.readouterr().out.split("\n\n")[-1])
    odds_ratio = np.exp(trial.params[["C(trt)[T.2]", "C(time)[T.5]:C(trt)[T.2]"]].sum())
    patients = arthritis[arthritis["time"] == 5]
    placebo, drug = (trial.predict(patients.assign(trt=arm))[[4, 5]].sum(axis=1).mean() for arm in (1, 2))
    assert f"odds ratio is {odds_ratio:.2f} " in answer
    assert f"by {100 * (drug - placebo):.1f} percentage points" in answer
