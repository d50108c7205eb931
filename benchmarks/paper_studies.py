"""Rerun the simulation studies of Nikoloulopoulos (arXiv:1510.07376) and print the tables of docs/studies.rst.

    python benchmarks/paper_studies.py --cache ../paper-cache

Each batch of 100 samples is saved as it finishes, so a run can be stopped, resumed or extended. The cache does not
know which version of the code filled it: empty it after changing an estimator.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
from paper_cells import (
    BATCH,
    EFFICIENCY_COPULAS,
    ESTIMATORS,
    SELECTION_COPULAS,
    SIZES,
    efficiency_batch,
    selection_batch,
)
from paper_tables import Report

from statsmodels_wts._jobs import run_jobs

PARTS = [*ESTIMATORS, "structure", "variables"]


def cached_batch(cache: Path, part: str, job: tuple[int, str, int]) -> pd.DataFrame:
    batch, copula, n = job
    path = cache / part / f"{copula.replace(' ', '')}-{n}-{batch}.csv"
    if not path.exists():
        rows = (efficiency_batch if part in ESTIMATORS else selection_batch)(part, copula, n, batch)
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    rows = pd.read_csv(path, dtype={"failure": str, "warning": str}).fillna({"failure": "", "warning": ""})
    return rows.assign(copula=copula, n=n, sample=rows["sample"] + batch * BATCH)


def run_part(part: str, samples: int, cache: Path, n_jobs: int) -> pd.DataFrame:
    copulas = EFFICIENCY_COPULAS if part in ESTIMATORS else SELECTION_COPULAS
    jobs = product(range(samples // BATCH), copulas, SIZES)
    batches = run_jobs(partial(cached_batch, cache, part), jobs, n_jobs=n_jobs, progress=None, description=part)
    return pd.concat(batches, ignore_index=True)


def sample_count(text: str) -> int:
    if int(text) < BATCH or int(text) % BATCH:
        raise argparse.ArgumentTypeError(f"give a positive multiple of {BATCH}")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the fits, outside the checkout")
    parser.add_argument("--samples", type=sample_count, default=1000, help="samples a cell (1000)")
    parser.add_argument(
        "--odds-ratio-samples", type=sample_count, default=200, help="for GlobalOddsRatio, the slowest part (200)"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, help="fill the cache for these parts, and print nothing")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes (1)")
    args = parser.parse_args()
    samples = dict.fromkeys(PARTS, args.samples) | {"gee_odds_ratio": args.odds_ratio_samples}
    results = {part: run_part(part, samples[part], args.cache, args.jobs) for part in args.only or PARTS}
    if not args.only:
        print(*Report(results).tables(), sep="\n\n")


if __name__ == "__main__":
    main()
