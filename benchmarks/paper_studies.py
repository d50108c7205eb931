"""Rerun the simulation studies of Nikoloulopoulos (arXiv:1510.07376) and write the figures to paper_results.csv.

    python benchmarks/paper_studies.py --cache ../paper-cache

Each batch of 100 samples is saved as it finishes, so a run can be stopped, resumed or extended. The cache does not
know which version of the code filled it: empty it after changing an estimator.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
import paper_tables
from paper_cells import (
    BATCH,
    EFFICIENCY_COPULAS,
    ESTIMATORS,
    SELECTION_COPULAS,
    SIZES,
    efficiency_batch,
    selection_batch,
)

from statsmodels_wts._fit.jobs import run_jobs

PARTS = [*ESTIMATORS, "structure", "variables"]


def cached_batch(cache: Path, job: tuple[int, str, str, int]) -> pd.DataFrame:
    batch, part, copula, n = job
    path = cache / part / f"{copula.replace(' ', '')}-{n}-{batch}.csv"
    if not path.exists():
        rows = (efficiency_batch if part in ESTIMATORS else selection_batch)(part, copula, n, batch)
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    rows = pd.read_csv(path, dtype={"failure": str, "warning": str}).fillna({"failure": "", "warning": ""})
    return rows.assign(part=part, copula=copula, n=n, sample=rows["sample"] + batch * BATCH)


def run(parts: list[str], samples: int, cache: Path, n_jobs: int) -> dict[str, pd.DataFrame]:
    """The fits of each part. Every cell gets a batch before any gets the next, so a stopped run is of use."""
    jobs = [
        (batch, part, copula, n)
        for batch, part in product(range(samples // BATCH), parts)
        for copula, n in product(EFFICIENCY_COPULAS if part in ESTIMATORS else SELECTION_COPULAS, SIZES)
    ]
    batches = run_jobs(partial(cached_batch, cache), jobs, n_jobs=n_jobs, progress=None, description="Batches")
    return dict(iter(pd.concat(batches, ignore_index=True).groupby("part")))


def sample_count(text: str) -> int:
    if int(text) < BATCH or int(text) % BATCH:
        raise argparse.ArgumentTypeError(f"give a positive multiple of {BATCH}")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the fits, outside the checkout")
    parser.add_argument("--samples", type=sample_count, default=1000, help="samples a cell (1000)")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="keep the figures of the other parts")
    parser.add_argument("--out", type=Path, default=paper_tables.RESULTS, help="write here, not to paper_results.csv")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes (1)")
    args = parser.parse_args()
    table = paper_tables.update(paper_tables.read(), run(args.only, args.samples, args.cache, args.jobs))
    table.to_csv(args.out, float_format="%g")
    print(paper_tables.agreement(table).to_string())


if __name__ == "__main__":
    main()
