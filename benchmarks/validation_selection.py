"""Compare the CL1 and the robust criteria by simulation: ``python benchmarks/validation_selection.py``.

Every round adds samples to each design and saves the counts in selection_results.csv, so a stopped run is of use. Both
families see the same samples, but where the CL1 penalty is slow it gets only some of them. The responses have four
categories and a Gaussian copula, except in the designs of Nikoloulopoulos (arXiv:1510.07376) and for counts.

terms      The true model has a covariate that varies within groups and one that varies between them, each with a slope
           of three standard errors. Is it ranked above the model without one, and above that with a column of noise?
structure  Which of exchangeable, AR(1) and unstructured is ranked first?
paper      Is the true structure ranked first, and the true one of four formulas?
family     Which of Poisson and NB2 is ranked first?
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import statsmodels_wts as wts
from statsmodels_wts import simulation as sim

RESULTS = Path(__file__).with_name("selection_results.csv")
FAMILIES = {"cl1bic": ["cl1aic", "cl1bic"], "robust_bic": ["robust_aic", "robust_bic"]}
CUTPOINTS = sim.cutpoints_for([0.25] * 4)
TRUE_FORMULA = "y ~ within + between"


def draw(sizes: Sequence[int], copula: Any, slopes: dict[str, float], rng: np.random.Generator) -> pd.DataFrame:
    group = np.repeat(np.arange(len(sizes)), sizes)
    design = pd.DataFrame({"id": group, "time": np.concatenate([np.arange(size) for size in sizes])})
    design[["within", "noise_within"]] = rng.normal(size=(len(group), 2))
    design[["between", "noise_between"]] = rng.normal(size=(len(sizes), 2))[group]
    return sim.simulate_panel(design, slopes, CUTPOINTS, copula, seed=rng)


def correlations(structure: str, visits: int) -> np.ndarray:
    """The unstructured truth has loadings on one factor that rise from 0.4 to 0.9."""
    lag, loadings = np.abs(np.subtract.outer(range(visits), range(visits))), np.linspace(0.4, 0.9, visits)
    others = {"exchangeable": 0.4, "ar1": 0.6**lag, "unstructured": np.outer(loadings, loadings)}[structure]
    return np.where(lag == 0, 1.0, others)


def copula_of(structure: str, sizes: Sequence[int]) -> sim.Gaussian:
    return sim.Gaussian(0.4 if structure == "exchangeable" else correlations(structure, max(sizes)))


def ranking(formulas: Any, data: pd.DataFrame, criterion: str, by: str, **options: Any) -> pd.DataFrame:
    """The family's two criteria for each candidate, indexed by the column `by`."""
    with warnings.catch_warnings(action="ignore"):
        table = wts.select(formulas, "id", data, time="time", criterion=criterion, progress=False, **options).table
    if table["error"].any():
        raise RuntimeError(max(table["error"]))
    return table.set_index(by)[FAMILIES[criterion]]


def three_errors(sizes: tuple[int, ...], structure: str) -> dict[str, float]:
    """Three times each slope's standard error, averaged over 20 samples in which the slopes are zero."""
    samples = (
        draw(sizes, copula_of(structure, sizes), {"within": 0}, rng) for rng in np.random.default_rng(0).spawn(20)
    )
    models = (wts.ordinal_wts(TRUE_FORMULA, "id", data, time="time", cov_struct=structure) for data in samples)
    return dict(3 * pd.DataFrame([model.fit(cov_type="naive").bse[:2] for model in models]).mean())


def terms(
    sizes: tuple[int, ...], structure: str, criterion: str, rng: np.random.Generator, **slopes: float
) -> dict[str, pd.Series]:
    data = draw(sizes, copula_of(structure, sizes), slopes, rng)
    larger = {f"noise {kind}": f"{TRUE_FORMULA} + noise_{kind}" for kind in ("within", "between")}
    smaller = {"effect within": "y ~ between", "effect between": "y ~ within"}
    table = ranking(
        [TRUE_FORMULA, *larger.values(), *smaller.values()], data, criterion, "formula", cov_structs=structure
    )
    excess = table - table.loc[TRUE_FORMULA]
    noise = {name: excess.loc[formula] < 0 for name, formula in larger.items()}
    return noise | {name: excess.loc[formula] > 0 for name, formula in smaller.items()}


def structure(sizes: tuple[int, ...], truth: str, criterion: str, rng: np.random.Generator) -> dict[str, pd.Series]:
    data = draw(sizes, copula_of(truth, sizes), {"within": 0.5, "between": 0.5}, rng)
    tried = ["exchangeable", "ar1", "unstructured"][: 3 if max(sizes) <= 10 else 2]
    return {"structure": ranking(TRUE_FORMULA, data, criterion, "cov_struct", cov_structs=tried).idxmin() == truth}


def paper(groups: int, truth: str, criterion: str, rng: np.random.Generator) -> dict[str, pd.Series]:
    import paper_cells  # not at the top, since the manual runs this file for its figure from another folder

    data, true_formula = paper_cells.selection_sample(truth, groups, rng), paper_cells.TRUE_FORMULA
    structures = ranking(true_formula, data, criterion, "cov_struct", links="probit")
    formulas = ranking(paper_cells.FORMULAS, data, criterion, "formula", links="probit", cov_structs=truth)
    return {"structure": structures.idxmin() == truth, "formula": formulas.idxmin() == true_formula}


def family(sizes: tuple[int, ...], truth: str, criterion: str, rng: np.random.Generator) -> dict[str, pd.Series]:
    """The mean count is about 2, and the negative binomial's alpha is 0.25."""
    data = draw(sizes, sim.Gaussian(0.4), {"within": 0}, rng)
    uniform = sim.Gaussian(0.4).rvs(len(sizes), sizes[0], seed=rng).ravel()
    mean = 2 * np.exp(0.2 * data["within"] + 0.2 * data["between"])
    data["y"] = (stats.poisson(mean) if truth == "poisson" else stats.nbinom(4, 4 / (4 + mean))).ppf(uniform)
    options = {"model": wts.WeightedScoresCount, "families": ["poisson", "nb2"], "cov_structs": "exchangeable"}
    table = ranking(TRUE_FORMULA, data, criterion, "family", **options)
    # With alpha on its bound the two are one model, which counts as Poisson.
    return {"family": (table.loc["nb2"] < table.loc["poisson"] - 1e-6) == (truth == "nb2")}


@dataclass(frozen=True)
class Design:
    study: Callable[..., dict[str, pd.Series]]
    label: str  # groups x rows
    size: Any
    truth: str
    samples: dict[str, int]  # in a round, for each family
    slopes: dict[str, float] = field(default_factory=dict)  # for the study of terms


def designs() -> list[Design]:
    def even(study: Any, groups: int, rows: int, truth: str, cl1: int, robust: int) -> Design:
        size = groups if study is paper else (rows,) * groups
        return Design(study, f"{groups} x {rows}", size, truth, {"cl1bic": cl1, "robust_bic": robust})

    shapes = [(150, 3, 10), (100, 5, 10), (60, 10, 10), (40, 30, 3), (40, 50, 2), (20, 10, 5), (10, 10, 5)]
    found = [even(terms, groups, rows, "exchangeable", cl1, 10) for groups, rows, cl1 in shapes]
    unequal = tuple(np.tile([1, 2, 4, 8, 16, 24], 10))
    found.append(Design(terms, "60 x 1 to 24", unequal, "exchangeable", {"cl1bic": 5, "robust_bic": 10}))
    found.append(even(terms, 30, 100, "ar1", 1, 5))
    found = [replace(design, slopes=three_errors(design.size, design.truth)) for design in found]
    truths = ["exchangeable", "ar1", "unstructured"]
    found += [even(paper, groups, 3, truth, 5, 5) for groups in (50, 300) for truth in truths]
    found += [even(structure, 100, 6, truth, 4, 4) for truth in truths]
    found += [even(structure, 30, 20, truth, 1, 4) for truth in truths[:2]]
    shapes = [(100, 3, 5), (30, 10, 3)]
    return found + [even(family, m, d, truth, cl1, 5) for m, d, cl1 in shapes for truth in ("poisson", "nb2")]


def measure(design: Design, number: int) -> pd.DataFrame:
    """Run one round. For each criterion and question, count the samples and those in which the answer was yes."""
    rows = []
    for criterion, samples in design.samples.items():
        seeds = np.random.default_rng([number, *f"{design.label} {design.truth}".encode()]).spawn(samples)
        answers = [design.study(design.size, design.truth, criterion, rng, **design.slopes) for rng in seeds]
        yes = sum(pd.DataFrame(answer).astype(int) for answer in answers).stack()
        rows.append(yes.rename_axis(["criterion", "question"]).reset_index(name="yes").assign(samples=samples))
    return pd.concat(rows).assign(study=design.study.__name__, design=design.label, truth=design.truth)


def figure() -> None:
    """Draw the figure of docs/selection.rst from the saved results."""
    results = pd.read_csv(RESULTS).query("study == 'terms'")
    results["design"] += np.where(results["truth"] == "ar1", ", AR(1)", "")
    labels = results["design"].unique()
    places = np.arange(len(labels))
    lines = {"cl1bic": ("CL1BIC", "#d55e00"), "robust_bic": ("Robust BIC", "#0072b2")}
    canvas, axes = plt.subplots(1, 2, figsize=(8, 4.4), sharey=True, layout="constrained")
    for axis, question in zip(axes, ["noise", "effect"], strict=True):
        for criterion, (name, colour) in lines.items():
            for kind, marker, shift in ("within", "o", -0.17), ("between", "s", 0.17):
                own = results[(results["criterion"] == criterion) & (results["question"] == f"{question} {kind}")]
                share, label = 100 * own["yes"] / own["samples"], f"{name}, covariate varies {kind} groups"
                face = colour if kind == "within" else "white"
                axis.plot(share, places + shift, marker, color=colour, markerfacecolor=face, ms=5, label=label)
        axis.set(xlim=(-3, 103), xlabel="% of samples", title=f"{question.capitalize()} kept")
        axis.set_yticks(places + 0.5, minor=True)
        axis.tick_params(axis="y", which="both", length=0)
        axis.grid(axis="y", which="minor", color="#dddddd")
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set(yticks=places, yticklabels=labels, ylim=(len(labels) - 0.5, -0.5), ylabel="Groups x rows")
    canvas.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=RESULTS, help="write here, not to selection_results.csv")
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments, every, found = parser.parse_args(), designs(), []
    for number in range(arguments.rounds):
        found += Parallel(arguments.n_jobs)(delayed(measure)(design, number) for design in every)
        counts = pd.concat(found).groupby(["study", "design", "truth", "question", "criterion"], sort=False).sum()
        counts.to_csv(arguments.out)
    print((counts["yes"] / counts["samples"]).unstack(sort=False).round(2).to_string())


if __name__ == "__main__":
    main()
