"""Input that looks ordinary and would give a wrong number in silence: it gets the right one, or a warning."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import assert_same_fit, draw, with_dropout
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from statsmodels_wts import WeightedScoresNominal, dropout_weights, ordinal_wts

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture
def frame():
    data = draw()
    return data.assign(mg=np.array([0.1, 0.7, 0.9])[data["id"] % 3], age=20 + data["id"] % 5 * 10, k=data["id"] % 2)


def fit(formula, data, **options):
    return ordinal_wts(formula, "id", data, time="time", eval_env=1, **options).fit()


def coded(values, code):
    return values.where(np.arange(len(values)) % 11 > 0, code)


@pytest.mark.parametrize("formula", ["y ~ I(mg >= 0.7)", "y ~ C(mg)", "y ~ I(mg > middle)"])
def test_singles_that_were_widened_are_the_decimals_typed(frame, formula):
    merged = pd.concat([frame[:100].astype({"mg": "f4"}), frame[100:]])
    found, wanted = (
        ordinal_wts(formula, "id", data, eval_env={"middle": middle}).fit()
        for data, middle in ((merged, float(np.float32(0.7))), (frame, 0.7))
    )
    assert_same_fit(found, wanted)


def test_the_zero_of_a_sas_transport_file_is_zero(frame):
    read = frame.assign(k=np.where(frame["k"], 1, 5.397605346934028e-79))
    assert_same_fit(fit("y ~ I(k == 0)", read), fit("y ~ I(k == 0)", frame))


def test_big_endian_and_sparse_columns(frame):
    odd = frame.astype({"mg": ">f8", "id": ">i4", "age": "Sparse[float]"})
    assert_same_fit(fit("y ~ mg + age", odd), fit("y ~ mg + age", frame))


def test_a_power_by_a_function_does_not_overflow(frame):
    assert_allclose(fit("y ~ np.power(age, 12)", frame).tvalues, fit("y ~ I(age ** 12.0)", frame).tvalues)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("I((age > 30) + (k == 1))", "as 'or'"),
        ("I(~k)", "0 into -1"),
        ("I(age.replace(60, np.nan) > 30)", "missing in"),
        ("I(y.groupby(id).shift() >= 2):mg", "missing in"),
        ("age.replace(60, np.nan).between(25, 45)", "missing in"),
        ("np.digitize(age.where(age < 60), [35])", "missing in"),
    ],
)
def test_python_logic_that_passes_for_arithmetic_gets_a_warning(frame, term, words):
    with pytest.warns(SpecificationWarning, match=words):
        fit(f"y ~ {term}", frame)


def test_its_cures_are_quiet(frame):
    wanted = fit("y ~ n", frame.assign(n=frame["k"] + (frame["age"] > 30)))
    assert_allclose(fit("y ~ I(1 * (age > 30) + 1 * (k == 1))", frame).params, wanted.params)
    fit("y ~ I(~(k == 1)) + I(mg.groupby(id).shift().fillna(0) > 0.5) + I(center(age) > 0)", frame)


@pytest.mark.parametrize("term", ["age.clip(upper=age.quantile(0.99))", "age.clip(age.mean() - 3 * age.std())"])
def test_winsorising_is_not_done_again_on_new_rows(frame, term):
    with pytest.raises(ValueError, match="uses other rows"):
        fit(f"y ~ {term}", frame).predict({"age": [20, 50]})


def test_a_value_outside_a_spline_is_refused_with_the_cure(frame):
    with pytest.raises(ValueError, match="upper_bound"):
        fit("y ~ bs(age, df=3)", frame).predict({"age": [90]})


def test_new_text_that_the_fit_never_saw_gets_a_warning(frame):
    results = fit("y ~ I(arm == 'drug')", frame.assign(arm=np.where(frame["k"], "drug", "placebo")))
    results.predict({"arm": ["placebo", "drug"]})
    with pytest.warns(ValueWarning, match="none that the model was fitted on"):
        results.contrast({"arm": [0, 1]})
    results.save(file := io.BytesIO(), remove_data=True)
    assert b"placebo" not in file.getvalue()


def test_codes_for_no_answer_in_every_role(frame):
    labels = [f"{k}. Stufe {'ABCDEFGHIJ'[k]}" for k in sorted({*frame["y"], 9})]
    numbered = pd.Categorical.from_codes(pd.factorize(coded(frame["y"], 9), sort=True)[0], labels, ordered=True)
    for change, options in [
        ({"y": numbered}, {}),
        ({"k": coded(frame["k"], 9)}, {}),
        ({"id": frame["id"].where(frame["id"] > 2, -99)}, {}),
        ({"w": np.where(frame["id"] > 2, frame["mg"], 9999)}, {"weights": "w"}),
    ]:
        with pytest.warns(ValueWarning, match="looks like a code"):
            fit("y ~ k", frame.assign(**change), **options)


def test_a_nominal_code_for_no_answer_is_noted_unless_it_is_declared(frame):
    data = frame.assign(y=coded(frame["y"], -99))
    with pytest.warns(ValueWarning, match="-99"):
        WeightedScoresNominal.from_formula("y ~ k", "id", data)
    WeightedScoresNominal.from_formula("y ~ k", "id", data, levels=sorted(set(data["y"])))


def test_ids_that_differ_in_leading_zeros(frame):
    with pytest.warns(ValueWarning, match="differ only"):
        fit("y ~ k", frame.assign(id=coded(frame["id"].astype(str), "007")))


def test_a_factor_with_an_open_top_band_is_quiet(frame):
    assert not fit("y ~ births", frame.assign(births=np.array(["0", "1", "2+"])[frame["id"] % 3])).notes


def test_dropout_weights_notice_codes_and_alphabetical_visits():
    data = with_dropout(draw(clusters=200))
    weeks = pd.Categorical("week " + (data["time"] * 4).astype(str), ordered=True)
    for change, words in [
        ({"y": coded(data["y"], -99)}, "looks like a code"),
        ({"y": coded(data["y"].astype(object), "")}, "blank"),
        ({"time": weeks}, "alphabetical"),
    ]:
        with pytest.warns(ValueWarning, match=words):
            dropout_weights("g", "id", data.assign(**change), time="time", response="y")


@pytest.mark.parametrize("term", ["I(age - frame['age'].mean())", "frame.age"])
def test_a_term_that_reaches_into_the_frame_is_refused_with_the_cure(frame, term):
    with pytest.raises(ValueError, match=r"center\(age\)"):
        fit(f"y ~ {term}", frame)


def test_dropout_weights_passed_whole_are_refused_with_the_cure(frame):
    with pytest.raises(ValueError, match=r"Pass its \.weights"):
        fit("y ~ k", frame, weights=dropout_weights("k", "id", frame, time="time", response="y"))
