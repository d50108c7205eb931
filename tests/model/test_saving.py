"""Saving and copying: what a file holds, what it needs, and that every released format opens."""

import copy
import datetime
import decimal
import functools
import io
import pickle
import re
import sys
import textwrap
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import pytest
import saved_across
import statsmodels.api as sm
from dateutil import tz
from numpy.testing import assert_allclose
from panels import Damped, build, draw, fit
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import Autoregressive, LatentCovStruct, WeightedScoresOrdinal, WeightedScoresResults, ordinal_wts
from statsmodels_wts._storage import code, migrations, values  # to write code as earlier formats did

SAVED = Path(__file__).parents[1] / "saved"


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return file.getvalue()


def load(content, **options):
    return WeightedScoresResults.load(io.BytesIO(content), **options)


def script(text, **names):
    """Run a user's script, whose functions and classes cannot be imported, and return its globals."""
    names |= {"__name__": "__main__", "np": np, "pd": pd, "LatentCovStruct": LatentCovStruct}
    exec(textwrap.dedent(text), names)
    return names


def from_another_python(content):
    """The file as Python 3.99 would have written it."""
    version = pickle.dumps(sys.version_info[:2], 5)[11:-2]
    assert version in content
    return content.replace(version, pickle.dumps((3, 99), 5)[11:-2])


class OnlyOurs(pickle.Unpickler):
    """Opens a file as if neither pandas nor NumPy had any class of the writer's."""

    def find_class(self, module, name):
        assert module.partition(".")[0] in ("statsmodels_wts", "builtins", "datetime", "decimal"), (module, name)
        return super().find_class(module, name)


def assert_same_reports(found, expected, new):
    assert str(found.summary()) == str(expected.summary())
    for report in (
        lambda results: results.get_prediction(new).summary_frame(),
        lambda results: results.wald_test_terms().table,
        lambda results: results.t_test_pairwise("C(time)").result_frame,
        lambda results: results.cov_params(),
        lambda results: results.corr,
    ):
        pd.testing.assert_frame_equal(report(found), report(expected))


@pytest.mark.parametrize("structure", ["unstructured", Autoregressive(grid=False), Damped()], ids=str)
@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.slow
def test_saved_results_open_whole(tmp_path, structure, remove_data):
    data = draw(rho=0.7, decay=0.7)
    results = fit(data, "y ~ C(g):bs(x, df=3) + C(time) + center(np.exp(x))", cov_struct=structure)
    new = data[:7].copy()
    data.loc[:, "x"] = 0.0
    results.save(tmp_path / "fit.pickle", remove_data=remove_data)
    loaded = WeightedScoresResults.load(tmp_path / "fit.pickle")
    assert_same_reports(loaded, results, new)
    assert type(loaded.cov_struct) is type(results.cov_struct)
    assert len(results.predict()) == len(data)
    if not remove_data:
        assert_allclose(loaded.model.fit().params, results.params)
        assert_allclose(loaded.get_influence().dfbetas, results.get_influence().dfbetas)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Because of interactions")
def test_copies_and_array_models_survive(trial, arthritis, data):
    assert_same_reports(copy.deepcopy(trial), trial, arthritis[:5])
    results = WeightedScoresOrdinal(data["y"].to_numpy(), data["x"].to_numpy(), data["id"].to_numpy()).fit()
    assert_allclose(pickle.loads(pickle.dumps(results.model)).fit().params, results.params)
    loaded = pickle.loads(pickle.dumps(results))
    loaded.remove_data()
    assert_allclose(loaded.predict([0.1, 0.2]), results.predict([0.1, 0.2]))


@pytest.mark.slow
def test_a_file_names_no_class_of_another_library():
    data = saved_across.messy_frame()
    for results in (saved_across.fits(data) | saved_across.later_fits(data)).values():
        for whole in True, False:
            content = saved(results, remove_data=not whole)
            assert b"pandas" not in content
            saved_across.assert_same_results(OnlyOurs(io.BytesIO(content)).load(), results, data, whole)


@pytest.mark.slow
def test_saved_code_names_no_inner_module_of_a_library():
    data = saved_across.messy_frame()
    results = saved_across.fits_with_code(data)["code"]
    for whole in True, False:
        content = saved(results, remove_data=not whole)
        assert not re.search(rb"numpy\.|pandas|pyarrow|pytz|scipy\.stats\.", content)
        saved_across.assert_same_results(load(content), results, data, whole)


def trip(*values):
    """Save values as an attribute of a model's structure, and open them again."""
    structure = Damped()
    structure.held = values
    content = pickle.dumps(build(draw(clusters=8), cov_struct=structure))
    assert b"pandas" not in content and b"numpy" not in content
    return OnlyOurs(io.BytesIO(content)).load().cov_struct.held


DAYS = pd.date_range("2024-03-30", periods=3)
COLUMNS = [
    pd.Series([1.5, np.nan, 2], dtype="float32"),
    pd.Series(["a", None, "b"]),
    pd.Series(["a", 1, (2, b"c")], dtype=object),
    pd.Series([decimal.Decimal("1.5"), datetime.date(2024, 1, 2), pd.NA]),
    pd.Series(["a", None, "b"], dtype="string"),
    pd.Series([2**60 + 1, None, 3], dtype="Int64"),
    pd.Series(pd.Categorical(["b", "a", None], ["c", "b", "a"], ordered=True)),
    pd.Series(pd.cut([0.5, 1.5, 1.7], [0, 1, 2])),
    pd.Series(pd.interval_range(0, 3)),
    pd.Series(DAYS.as_unit("s")),
    pd.Series(DAYS.tz_localize("Europe/Paris")),
    pd.Series(DAYS.tz_localize("+05:30")),
    pd.Series(DAYS.to_period("D")),
    pd.Series(DAYS - DAYS[0]),
]


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.dtype))
def test_columns_and_their_labels_come_back_as_they_were(column):
    frame = column.to_frame("a").set_axis(pd.MultiIndex.from_arrays([[3, 1, 1], DAYS], names=["id", None]))
    labels = dict.fromkeys(column.dropna().tolist(), np.float32(0.1))
    found = trip(frame, column, pd.Index(column, name="a"), labels)
    pd.testing.assert_frame_equal(found[0], frame, check_freq=False)
    pd.testing.assert_series_equal(found[1], column)
    pd.testing.assert_index_equal(found[2], pd.Index(column, name="a"))
    assert found[3] == labels


@pytest.mark.slow
def test_remove_data_leaves_no_rows():
    data = draw(clusters=2000).assign(id=lambda d: "patient-" + d["id"].astype(str), note="secret")
    results = fit(data)
    model = results.model
    assert b"secret" not in pickle.dumps(results)
    results.remove_data()
    assert b"patient-" not in pickle.dumps(results)
    assert len(pickle.dumps(results)) < 10_000
    for needs_rows in results.predict, results.get_influence, results.test_parallel, results.model.fit:
        with pytest.raises(ValueError, match="remove_data"):
            needs_rows()
    assert_allclose(results.get_margeff(data=data).margeff, model.fit().get_margeff().margeff, atol=1e-9)


def test_ids_leave_the_notes_with_the_data(data):
    ids = "PATIENT" + data["id"].astype(str)
    with pytest.warns(ValueWarning, match="PATIENT"):
        results = fit(data.assign(id=ids.mask(data.index == 0, ids[0] + " ")))
    content = saved(results, remove_data=True)
    assert b"PATIENT" not in content
    assert "differ only in case" in load(content).notes[0]
    assert "PATIENT" in results.notes[0]


def test_ids_leave_the_types_of_variables_with_the_data(data):
    names = {"id": "PATIENT" + data["id"].astype(str), "name": "PATIENT " + data["id"].astype(str)}
    data = data.assign(**{key: values.astype("category") for key, values in names.items()})
    results = fit(data, "y ~ x + id.str.endswith('1') + name.str.endswith('2')")
    content = saved(results, remove_data=True)
    assert b"PATIENT" not in content
    assert_allclose(load(content).predict(data), results.predict())


def test_the_times_of_single_rows_leave_with_the_data(data):
    data["time"] += np.random.default_rng(0).uniform(0, 0.9, len(data))
    results = fit(data, cov_struct=Autoregressive(grid=False))
    content = saved(results, remove_data=True)
    assert not any(np.float64(time).tobytes() in content for time in data["time"])
    assert str(load(content).summary()) == str(results.summary())


class Scorer:
    def __init__(self, table):
        self.table = table

    def shift(self, x):
        return x - self.table["x"].mean()


def hiding_places(table):
    """Terms, each with a `helper` through which the table could reach a file."""
    by_id = dict(zip(table["id"], table["x"], strict=True))
    calling = "def inner(x): return x - table['x'].mean()\ndef helper(x): return [inner(x) for _ in 'a'][0]"
    return {
        "closure": ("helper(x)", lambda x: x - table["x"].mean()),
        "global of a function that it calls": ("helper(x)", script(calling, table=table)["helper"]),
        "default": ("helper(x)", lambda x, rows=table: x - rows["x"].mean()),
        "partial": ("helper(x)", functools.partial(lambda rows, x: x - rows["x"].mean(), table)),
        "method": ("helper(x)", Scorer(table).shift),
        "method of a dict": ("id.map(helper)", by_id.get),
        "object": ("helper.shift(x)", Scorer(table)),
        "frame": ("I(x - helper['x'].mean())", table[:3]),
        "dict": ("id.map(helper)", by_id),
        "series": ("id.map(helper)", pd.Series(by_id)),
        "a few ids": ("id.isin(helper)", list(by_id)[:9]),
        "comparison": ("I(id == helper)", table["id"][0]),
    }


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("place", list(hiding_places(draw())))
@pytest.mark.slow
def test_what_may_hold_rows_is_left_out_and_asked_for_again(data, place):
    data["id"] = "PATIENT" + data["id"].astype(str)
    term, helper = hiding_places(data)[place]
    results = ordinal_wts(f"y ~ g + {term}", "id", data, eval_env={"helper": helper}).fit()
    assert_allclose(load(saved(results)).predict(data), results.predict())
    with pytest.warns(ValueWarning, match="'helper', which may hold data"):
        content = saved(results, remove_data=True)
    assert b"PATIENT" not in content
    assert str(load(content).summary()) == str(results.summary())
    with pytest.raises(ValueError, match=r"needs helper.*eval_env"):
        load(saved(load(content))).predict(data)
    supplied = load(content, eval_env={"helper": helper})
    assert_allclose(supplied.predict(data), results.predict())
    with pytest.warns(ValueWarning, match="may hold data"):
        assert b"PATIENT" not in saved(supplied)


# Scripts that define helper(x), and leave some of the table T within its reach
CARRIERS = {
    "written global": "def helper(x):\n    global last\n    last = x\n    return x",
    "deleted global": "def helper(x):\n    global T\n    if x is None: del T\n    return x",
    "keyword default": "def helper(x, *, rows=T.x.tolist()): return x",
    "annotation": "def helper(x: T.x.to_numpy()): return x",
    "literals": "exec(f'def helper(x): return x if len(x) else {dict(zip(T.x, T.x))}')",
    "short docstring": "def helper(x): return x\nhelper.__doc__ = f'Checked on {T.id[0]}.'",
    "name": "def helper(x): return x\nhelper.__name__ = f'like_{T.id[0]}'",
    "class attribute": "class Notes: rows = T.x.tolist()\ndef helper(x): return x if Notes else 0",
    "number with attributes": "class Kg(float): pass\nk = Kg(1)\nk.rows = T\ndef helper(x): return x * float(k)",
    "many attributes": "def helper(x): return x\nvars(helper).update({f'a{i}': x for i, x in enumerate(T.x)})",
} | {
    held: f"def helper(x): return x\nhelper.held = {held}"
    for held in (
        "pd.Series([1.0], name=T.id[0])",
        "pd.Series([1.0], pd.Index([0], name=T.id[0]))",
        "T.groupby('id').x.mean()[:3]",
        "T.groupby(['id', 'time']).x.mean()[:3]",
        "T.id.astype('category')[:0].array",
        "T.id.astype('category').dtype",
        "T.x[:3]",
        "T.x.to_numpy()[:20]",
        "T.iloc[0]",
        "T.iloc[0].to_dict()",
        "T[['x']].to_records()[0]",
        "T[['x', 'g']][:20].to_csv().splitlines()",
        "T.x[:3].to_numpy().tobytes()",
        "bytearray(T.x[:3].to_numpy())",
        "np.ma.array(T.x[:3])",
        "[[x] for x in T.x]",
        "iter(T.x.tolist())",
        "T.y.tolist()[:70]",
    )
}


def assert_no_rows(content, data):
    assert not any(str(id_).encode() in content for id_ in data["id"].unique())
    for x in data["x"]:
        assert not any(form in content for form in (np.float64(x).tobytes(), pickle.dumps(x)[-9:-1], repr(x).encode()))


@pytest.mark.parametrize("ids", ["text", "numbers"])
@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.slow
def test_rows_stay_out_however_a_function_comes_by_them(data, carrier, ids):
    data["id"] = "PATIENT" + data["id"].astype(str) if ids == "text" else 730_101 + data["id"]
    names = script(CARRIERS[carrier], T=data)
    results = ordinal_wts("y ~ helper(x)", "id", data, cov_struct="independence", eval_env=names).fit()
    with pytest.warns(ValueWarning, match="'helper', which may hold data"):
        assert_no_rows(saved(results, remove_data=True), data)


def test_a_long_docstring_is_left_out_and_its_function_stays(data):
    data["id"] = "PATIENT" + data["id"].astype(str)
    names = script(f"def helper(x):\n    {data.to_csv(index=False)!r}\n    return 2 * x")
    results = ordinal_wts("y ~ helper(x)", "id", data, eval_env=names).fit()
    assert_no_rows(content := saved(results, remove_data=True), data)
    assert_allclose(load(content).predict(data), results.predict())
    assert "PATIENT" in names["helper"].__doc__


def test_rows_that_a_function_meets_after_remove_data_stay_out(data):
    names = script(CARRIERS["written global"])
    results = ordinal_wts("y ~ helper(x)", "id", data, eval_env=names).fit()
    del names["last"]
    results.remove_data()
    results.predict(data)
    with pytest.warns(ValueWarning, match="may hold data"):
        assert data["x"].to_numpy().tobytes() not in pickle.dumps(results)


def test_code_that_could_not_be_restored_leaves_with_the_data(data):
    data["id"] = "PATIENT" + data["id"].astype(str)
    whole = saved(ordinal_wts("y ~ f(x)", "id", data, eval_env={"f": lambda x: x - data["x"].mean()}).fit())
    assert_no_rows(saved(load(from_another_python(whole)), remove_data=True), data)


@pytest.mark.parametrize("keeps_rows", [False, True])
def test_a_transform_of_a_script_stays_unless_it_keeps_rows(data, keeps_rows):
    class Centre:
        def memorize_chunk(self, x):
            self.known = np.array(x) if keeps_rows else np.mean(x)

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - np.mean(self.known)

    results = ordinal_wts("y ~ centre(x)", "id", data, eval_env={"centre": patsy.stateful_transform(Centre)}).fit()
    if keeps_rows:
        with pytest.warns(ValueWarning, match="a fitted transform, which may hold data"):
            assert data["x"].to_numpy().tobytes() not in saved(results, remove_data=True)
    else:
        assert_allclose(load(saved(results, remove_data=True)).predict(data), results.predict())


@pytest.mark.parametrize("term", ["bs(x, df=4)", "cr(x, df=3, constraints='center')", "standardize(x)"])
def test_the_transforms_of_patsy_keep_no_rows(data, term):
    content = saved(fit(data, f"y ~ {term}"), remove_data=True)
    assert sum(np.float64(x).tobytes() in content for x in data["x"]) <= 4  # the knots


@pytest.mark.slow
@pytest.mark.parametrize("holder", ["self.seen", "type(self).seen", "seen"])
def test_rows_that_a_structure_meets_in_the_fit_stay_out(holder):
    names = script(f"""
        class Keeping(LatentCovStruct):
            def correlation(self, params, pairs):
                global seen
                {holder} = globals()["T"]["x"].to_numpy()
                return params[0] ** pairs.lag
        """)
    names["T"] = data = draw(rho=0.7, decay=0.7)
    results = fit(data, cov_struct=names["Keeping"]())
    content = saved(results, remove_data=True)
    assert data["x"].to_numpy()[:3].tobytes() not in content
    assert str(load(content).summary()) == str(results.summary())


def test_numbered_ids_in_a_term_are_left_out(data):
    results = ordinal_wts("y ~ id.isin(chosen)", "id", data, eval_env={"chosen": list(range(20))}).fit()
    with pytest.warns(ValueWarning, match="'chosen'"):
        saved(results, remove_data=True)


def test_plain_functions_and_constants_stay_without_the_data(data):
    width, knots, scores = 2.0, [-0.5, 0.5], {0: 1.0, 1: 2.0, 2: 4.0, 3: 8.0}

    def squash(x):
        """A function of the user's own."""
        return np.tanh(x / width)

    helpers = {"squash": squash, "knots": knots, "scores": scores, "exp": np.exp, "cut": pd.cut}
    formula = "y ~ g:squash(x) + bs(x, knots=knots, degree=1) + time.map(scores) + exp(g)"
    results = ordinal_wts(formula, "id", data, eval_env=helpers).fit()
    assert_allclose(load(saved(results, remove_data=True)).predict(data), results.predict())


PLAIN = {
    "scaled(x)": '''
        def scaled(x: pd.Series, *, by: float = 10) -> pd.Series:
            """Divide by 10, as for patient A in table 2."""
            return (x / by).clip(lower=-5, upper=5)
        ''',
    "banded(x)": "CUTS = T.x.quantile([0.2, 0.4, 0.6, 0.8])\ndef banded(x): return np.searchsorted(CUTS, x)",
    "scored(time)": "SCORES = T.groupby('time').x.mean()\ndef scored(time): return time.map(SCORES)",
    "centred(x)": "import functools\ncentred = functools.partial(lambda mean, x: x - mean, T.x.mean())",
    "squashed(x)": "def squashed(x): return norm.cdf(x) + expit(x)",
    "C(time, coding)": "import patsy\ncoding = patsy.Treatment(2)",
    "doubled(time)": """
        import functools
        @functools.cache
        def power(n): return 2 * power(n - 1) if n else 1
        def doubled(time): return time.map(power)
        """,
    "odd(id)": "def odd(id): return id.astype(int) // 7 % 2",
    "line(x)": """
        import dataclasses
        @dataclasses.dataclass
        class Line:
            slope: float
            def __call__(self, x): return self.slope * x
        line = Line(2.0)
        """,
}


@pytest.mark.parametrize("ids", [int, str])
@pytest.mark.parametrize("term", PLAIN)
@pytest.mark.slow
def test_plain_functions_of_a_script_stay_without_the_data(data, term, ids):
    data["id"] = data["id"].astype(ids)
    names = script(PLAIN[term], T=data, norm=stats.norm, expit=special.expit)
    results = ordinal_wts(f"y ~ {term}", "id", data, eval_env=names).fit()
    assert_allclose(load(saved(results, remove_data=True)).predict(data), results.predict())


DAMPED = """
    import enum
    Shape = enum.Enum("Shape", "FLAT FALLING")
    DECAY = 0.2
    def halved(x): return x / 2 if Damped else DECAY
    class Damped(LatentCovStruct):
        start_params, bounds = (0.5,), ((0, 0.99),)
        def __init__(self): self.shape = Shape.FALLING
        def correlation(self, params, pairs):
            return params[0] * (DECAY if self.shape is Shape.FALLING else 1) ** (pairs.lag - 1)
    """


def decay_of(structure):
    return structure.correlation([1.0], types.SimpleNamespace(lag=2))


@pytest.mark.parametrize(
    "trip",
    [
        copy.deepcopy,
        lambda results: copy.deepcopy(results.model).fit(),
        lambda results: pickle.loads(pickle.dumps(results)),
        lambda results: cloudpickle.loads(cloudpickle.dumps(results.model)).fit(),
        lambda results: load(saved(results, remove_data=True)),
    ],
)
def test_a_copy_has_the_class_of_the_script_and_leaves_it_alone(data, trip):
    names = script(DAMPED)
    kind, members = names["Damped"], dict(vars(names["Damped"]))
    results = fit(data, "y ~ halved(x)", cov_struct=kind(), eval_env=names)
    assert type(trip(results).cov_struct) is kind
    assert all(vars(kind)[name] is member for name, member in members.items())
    names["DECAY"] = 0.7
    assert decay_of(kind()) == 0.7


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["this release", "format 2"])
def test_each_file_keeps_the_globals_that_it_was_saved_with(data, writer, monkeypatch):
    if writer == "format 2":  # as format 1, it held what cloudpickle writes
        monkeypatch.setattr(code, "Writer", cloudpickle.Pickler)
    names, files = script(DAMPED), {}
    for names["DECAY"] in 0.2, 0.5:
        files[names["DECAY"]] = saved(fit(data, "y ~ halved(x)", cov_struct=names["Damped"](), eval_env=names))
    names["DECAY"] = 0.9
    loaded = {decay: load(content) for decay, content in files.items()}
    for decay, results in loaded.items():
        assert_allclose(results.corr.iloc[0, 2] / results.corr.iloc[0, 1], decay)
        assert decay_of(results.cov_struct) == decay
    assert decay_of(names["Damped"]()) == 0.9


@pytest.mark.parametrize(
    "zone", [tz.tzoffset(None, -14_400), tz.tzutc(), tz.tzlocal(), tz.gettz("Europe/Paris")], ids=str
)
def test_times_in_the_zones_of_dateutil_come_back(zone):
    moment = datetime.datetime(2024, 7, 1, 12, tzinfo=zone)
    (found,) = trip(zone)
    for month in 1, 7:
        assert pd.Timestamp(2024, month, 1).tz_localize(found).utcoffset() == moment.replace(month=month).utcoffset()


def test_a_function_from_another_python_is_asked_for_again(data):
    helpers = {"squash": lambda x: np.tanh(x)}
    results = ordinal_wts("y ~ squash(x)", "id", data, eval_env=helpers).fit()
    content = from_another_python(saved(results))
    assert_allclose(load(content).predict(), results.predict())
    with pytest.raises(ValueError, match="needs squash, which could not be restored"):
        load(content).predict(data)
    assert_allclose(load(content, eval_env=helpers).predict(data), results.predict())


def test_a_function_that_cannot_be_saved_is_left_out_with_a_warning(data):
    lock = threading.Lock()
    results = ordinal_wts("y ~ locked(x)", "id", data, eval_env={"locked": lambda x: x + lock.locked()}).fit()
    with pytest.warns(ValueWarning, match="cannot be saved"):
        assert_allclose(load(saved(results)).predict(), results.predict())


def test_a_function_that_would_be_saved_as_its_name_in_the_script_gets_a_warning(data):
    names = script("""
        class Compiled:
            def __call__(self, x): return 2 * x
            def __reduce__(self): return "twice"
        twice = Compiled()
        def outer(x): return twice(x)
        """)
    with pytest.warns(ValueWarning, match="outer cannot be saved .only the name of twice"):
        saved(fit(data, "y ~ outer(x)", eval_env=names))


@pytest.mark.parametrize(
    "name", ["_make_skeleton_class", "_make_skeleton_enum", "_class_setstate", "_cloudpickle_submodules"]
)
def test_cloudpickle_still_has_the_private_names_that_saving_relies_on(name):
    written = cloudpickle.dumps(script(DAMPED)["Damped"])
    assert name.encode() in written, f"cloudpickle no longer writes {name}: adapt statsmodels_wts/_storage/code.py"


@pytest.mark.slow
def test_a_structure_of_a_script_is_saved_and_its_data_are_not(monkeypatch):
    class Local(Damped):
        pass

    data, structure = draw(rho=0.7, decay=0.7), Local()
    structure.table = data.assign(note="CONFIDENTIAL").astype(object)
    results = fit(data, cov_struct=structure)
    whole, bare = saved(results), saved(results, remove_data=True)
    assert_allclose(load(whole).corr_summary(), results.corr_summary())
    assert b"CONFIDENTIAL" not in bare
    whole = from_another_python(whole)
    assert str(load(saved(load(bare))).summary()) == str(results.summary())
    with pytest.raises(ValueError, match="structure 'local', and its class could not be restored"):
        load(whole)
    monkeypatch.setattr(sys.modules["__main__"], "Local", Local, raising=False)
    assert_allclose(load(whole).model.fit().params, results.params)


def test_a_failed_save_leaves_the_old_file(clean, tmp_path):
    resource, path = pytest.importorskip("resource"), tmp_path / "fit.pickle"
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            clean.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


class SmallDisk(io.RawIOBase):
    """A file without a buffer, which takes 1,000 bytes at a time until it is full."""

    def __init__(self, room, when_full=0):
        self.held, self.room, self.when_full = b"", room, when_full

    def write(self, content):
        part = content[: min(1000, self.room - len(self.held))]
        self.held += part
        return len(part) or self.when_full


def test_a_file_that_takes_a_part_at_a_time_gets_all(clean):
    clean.save(file := SmallDisk(room=10**9))
    assert_allclose(load(file.held).params, clean.params)


@pytest.mark.parametrize("when_full", [0, None])
def test_a_file_that_takes_no_more_is_an_error(clean, when_full):
    with pytest.raises(OSError, match="took only 2500 of"):
        clean.save(SmallDisk(2500, when_full))


def test_a_file_that_is_open_for_text_is_refused(clean):
    with pytest.raises(TypeError, match="mode 'wb'"):
        clean.save(io.StringIO())


def test_a_file_that_was_cut_short_says_so(clean, tmp_path):
    content, path = saved(clean), tmp_path / "fit.pickle"
    for length in 0, 1, 2, 5, 11, *range(20, len(content), len(content) // 40), len(content) - 1:
        path.write_bytes(content[:length])
        for source in path, io.BytesIO(content[:length]):
            with pytest.raises(ValueError, match="cut short"):
                WeightedScoresResults.load(source)


@pytest.mark.slow
def test_saves_at_once_leave_a_whole_file_with_its_permissions(clean, tmp_path):
    path = tmp_path / "fit.pickle"
    path.touch(0o600)
    mode = path.stat().st_mode
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(clean.save, [path] * 100))
    assert_allclose(sm.load(path).params, clean.params)
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_mode == mode


def test_a_newer_format_is_refused(clean):
    content = re.sub(rb"(?s)(format_version\x94K).", rb"\1c", saved(clean))  # 99
    with pytest.raises(ValueError, match="Upgrade statsmodels-wts"):
        load(content)


@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
@pytest.mark.parametrize("kept", ["whole", "without_data"])
@pytest.mark.slow
def test_files_of_format_1_open(kept, arthritis):
    opened = sm.load(SAVED / f"format1_{kept}.pickle")
    expected = fit(arthritis, "y ~ C(time) + C(trt) + bs(age, df=3)", cov_struct="ar1")
    for loaded in opened, OnlyOurs(io.BytesIO(saved(opened))).load():
        assert_allclose(loaded.params, expected.params, atol=1e-6)
        assert_allclose(loaded.get_prediction(arthritis).se, expected.get_prediction(arthritis).se, atol=1e-6)
        assert_allclose(loaded.cl1bic, expected.cl1bic, atol=0.2)
        assert "cut[1/2]" in str(loaded.summary())
        if kept == "whole":
            assert_allclose(loaded.predict(arthritis.astype({"age": str})), expected.predict(arthritis), atol=1e-6)
            assert_allclose(loaded.corr_summary(), expected.corr_summary(), atol=1e-6)
            assert_allclose(loaded.get_influence().dfbetas, expected.get_influence().dfbetas, atol=1e-6)


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.slow
def test_files_of_later_formats_open(version):
    data = saved_across.messy_frame()
    for name, expected in (saved_across.fits(data) | (saved_across.later_fits(data) if version >= 4 else {})).items():
        for whole in True, False:
            loaded = sm.load(SAVED / saved_across.file_name(name, whole, version))
            saved_across.assert_same_results(loaded, expected, data, whole, tolerance=1e-5)


def test_functions_and_modules_of_format_1_come_back():
    tag = values.TAG
    function = {tag: "function", "name": "twice", "python": sys.version_info[:2]}
    context = {
        "twice": function | {"code": cloudpickle.dumps(lambda x: 2 * x)},
        "np": {tag: "module", "name": "numpy"},
    }
    old = {"format_version": 1, "description": {"context": context}, "link": "logit", "nonparallel": ()}
    found = values.decode(migrations.from_format_1(old)["outcome"]["description"])["context"]
    assert found["twice"](4) == 8
    assert found["np"] is np


def test_cluster_ids_that_were_given_as_values_leave_with_the_data():
    data = draw(clusters=120)
    data["owner"] = ("OWNER" + (data["id"] // 2).astype(str)).astype("category")
    fit(data, "y ~ I(owner.str[-1] == '1')", cluster=data["owner"]).save(file := io.BytesIO(), remove_data=True)
    assert b"OWNER" not in file.getvalue()
