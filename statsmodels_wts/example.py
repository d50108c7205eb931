"""The arthritis trial, from the data to a summary. Run it with ``python -m statsmodels_wts.example``."""

from . import datasets, select


def main() -> None:
    """Choose the correlation structure, and print the choice and the chosen fit."""
    data = datasets.load_arthritis()
    choice = select("y ~ C(time) + C(trt) + C(baseline) + age", "id", data, time="time")
    print(choice.summary(), choice.best.summary(), sep="\n\n")


if __name__ == "__main__":
    main()
