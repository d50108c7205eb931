"""The figures of docs/studies.rst, from paper_results.csv."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

RESULTS = pd.read_csv(Path(__file__).with_name("paper_results.csv"))
SIZES = [50, 100, 300]
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"


def panels(measure: str, label: str, reference: float, methods: dict[str, tuple[str, str, str]]) -> None:
    """A panel for each copula, with the figures at each size side by side and bars of two Monte Carlo errors."""
    rows = RESULTS.query(f"study == 'efficiency' and {measure}")
    figure, axes = plt.subplots(1, 3, figsize=(8, 3.2), sharey=True, layout="constrained")
    for axis, (copula, cell) in zip(axes, rows.groupby("copula"), strict=True):
        axis.axhline(reference, color=GREY, linewidth=0.8)
        for shift, (method, (name, colour, marker)) in enumerate(methods.items()):
            own = cell[cell["method"] == method]
            slope = own["item"].rank(method="dense")
            x = np.searchsorted(SIZES, own["n"]) + 0.16 * (slope - slope.mean())
            x += (shift - (len(methods) - 1) / 2) * (0.2 if slope.max() == 1 else 0.04)
            axis.errorbar(x, own["ours"], 2 * own["mcse"], fmt=marker, color=colour, ms=4, linewidth=0.8, label=name)
        axis.set(title=copula, xlabel="Clusters", xticks=range(len(SIZES)), xticklabels=SIZES, xlim=(-0.5, 2.5))
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel(label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(methods), frameon=False)


def precision() -> None:
    methods = {"ws": ("Weighted scores", BLUE, "o"), "reweight": ("with reweight=True", GREEN, "s")}
    panels("measure == 'sd_ratio'", "Standard deviation over GEE's", 1, methods)


def type_one_error() -> None:
    methods = {
        "ws": ("Weighted scores", BLUE, "o"),
        "bias_reduced": ("with bias_reduced and t", GREEN, "D"),
        "gee": ("Local odds ratio GEE", ORANGE, "^"),
        "ml": ("Maximum likelihood", GREY, "v"),
    }
    panels("measure == 'level' and item == '0.05'", "Type I error", 0.05, methods)
