"""Check the count and nominal models by simulation: ``python benchmarks/validation_margins.py``.

Each sample has 100 subjects in two arms, seen four times, with a covariate x that changes at every visit and a latent
correlation of 0.6. For the slopes of x and of the arm it prints the bias, the variance over that of the same model
fitted under independence, and the coverage of the robust 95% interval.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

from statsmodels_wts import WeightedScoresCount, WeightedScoresNominal

SUBJECTS, VISITS, RHO = 100, 4, 0.6
COUNT_SLOPES = {"x": 0.5, "trt": -0.3}
NOMINAL_SLOPES = pd.DataFrame({"x": [0, 0.8, -0.5, 0.3], "trt": [0, -0.4, 0.5, 0]}, list("abcd"))


def design(rng: np.random.Generator) -> pd.DataFrame:
    subject = np.repeat(np.arange(SUBJECTS), VISITS)
    return pd.DataFrame({"id": subject, "trt": subject % 2, "x": rng.uniform(-1, 1, len(subject))})


def uniforms(rng: np.random.Generator) -> np.ndarray:
    """One for each row, from an exchangeable Gaussian copula."""
    shared, own = rng.normal(size=(SUBJECTS, 1)), rng.normal(size=(SUBJECTS, VISITS))
    return np.asarray(special.ndtr(np.sqrt(RHO) * shared + np.sqrt(1 - RHO) * own).ravel())


def draw_counts(truth: str, rng: np.random.Generator) -> pd.DataFrame:
    """Every truth has the same means, around 3."""
    data, uniform = design(rng), uniforms(rng)
    mean = 3 * np.exp(data[list(COUNT_SLOPES)] @ pd.Series(COUNT_SLOPES)).to_numpy()
    if truth == "poisson":
        return data.assign(y=stats.poisson.ppf(uniform, mean))
    if truth == "extra zeros":  # in 40% of the treated rows, and none of the others
        zeros = 0.4 * data["trt"].to_numpy()
        share = np.maximum((uniform - zeros) / (1 - zeros), 1e-300)
        return data.assign(y=stats.poisson.ppf(share, mean / (1 - zeros)))
    size = mean / 1.5 if truth == "nb1" else 1 / 0.5
    return data.assign(y=stats.nbinom.ppf(uniform, size, size / (size + mean)))


def draw_categories(truth: str, rng: np.random.Generator) -> pd.DataFrame:
    data = design(rng)
    logits = data[NOMINAL_SLOPES.columns].to_numpy() @ NOMINAL_SLOPES.to_numpy().T
    if truth == "an order":
        number = (uniforms(rng)[:, None] > special.softmax(logits, axis=1).cumsum(axis=1)[:, :-1]).sum(axis=1)
    else:  # each category has a lasting appeal of its own; the largest of logit + Gumbel error is multinomial
        number = (logits - np.log(-np.log(np.column_stack([uniforms(rng) for _ in logits.T])))).argmax(axis=1)
    return data.assign(y=NOMINAL_SLOPES.index[number])


def count_sample(truth: str, family: str, seed: int) -> pd.DataFrame:
    data = draw_counts(truth, np.random.default_rng(seed))
    return errors(WeightedScoresCount.from_formula("y ~ x + trt", "id", data, family=family), pd.Series(COUNT_SLOPES))


def nominal_sample(truth: str, order: str, seed: int) -> pd.DataFrame:
    """The levels are given in an order that is not the latent one."""
    data = draw_categories(truth, np.random.default_rng(seed))
    model = WeightedScoresNominal.from_formula("y ~ x + trt", "id", data, levels=list("adbc"), latent_order=order)
    slopes = {f"{term}[{level}]": NOMINAL_SLOPES.at[level, term] for term in NOMINAL_SLOPES for level in "bcd"}
    return errors(model, pd.Series(slopes))


def errors(model: WeightedScoresCount | WeightedScoresNominal, truth: pd.Series) -> pd.DataFrame:
    """A row for each slope."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The counts show no overdispersion")
        results = model.fit(n_jobs=1)
    limits = results.conf_int().loc[truth.index]
    return pd.DataFrame(
        {
            "error": results.params[truth.index] - truth,
            "independence": results.independence_params[truth.index] - truth,
            "covered": (limits[0] < truth) & (truth < limits[1]),
            "failed": not results.converged,
        }
    )


def summarise(sample: Callable[[int], pd.DataFrame], samples: int, n_jobs: int) -> pd.Series:
    """A nominal term has three slopes: the largest bias in size is shown, and the means of the other figures."""
    slopes = pd.concat(Parallel(n_jobs)(delayed(sample)(seed) for seed in range(samples))).groupby(level=0)
    means, variances = slopes.mean(), slopes[["error", "independence"]].var()
    term = means.index.str.partition("[").get_level_values(0)
    figures = {
        "bias": means["error"].groupby(term).agg(lambda values: max(values, key=abs)),
        "variance": (variances["error"] / variances["independence"]).groupby(term).mean(),
        "coverage": means["covered"].groupby(term).mean(),
    }
    found = {(term, name): values[term] for term in ("x", "trt") for name, values in figures.items()}
    return pd.Series(found | {("fits", "failed"): means["failed"].max()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=800)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    counts = [("poisson", "poisson"), ("nb1", "nb1"), ("nb2", "nb2"), ("nb2", "poisson"), ("nb2", "nb1")]
    counts += [("extra zeros", family) for family in ("poisson", "nb1", "nb2")]
    nominal = [("an order", "auto"), ("an order", "levels"), ("no order", "auto")]
    for sample, cases in (count_sample, counts), (nominal_sample, nominal):
        table = {case: summarise(partial(sample, *case), arguments.samples, arguments.n_jobs) for case in cases}
        print(pd.DataFrame(table).T.rename_axis(["truth", "fit"]).round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
