"""Time the package beside statsmodels' OrdinalGEE: ``python benchmarks/speed.py``.

Each figure comes from a process of its own, so the peak memory is that of the whole process.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

RIVALLED = ["arthritis", "100x10x10", "100x20x25", "500x5x49", "100x100x11", "3000x5x5"]
BOTH = ["exchangeable", "ar1"]
ALONE = {
    "unstructured": {"100x10x10": ["unstructured"], "100x20x25": ["unstructured"]},
    "criteria": {case: [f"criteria {name}" for name in BOTH] for case in ("arthritis", "100x20x25")},
    "scale": {
        "20000x5x5": BOTH,
        "200000x5x5": BOTH,
        "30x1000x5 trial": ["exchangeable"],
        "2000x20x5": BOTH,
        "2000x40x5 unbalanced": BOTH,
    },
}
TIME_LIMIT = 120  # seconds


def measure(case: str, method: str, threads: int | None) -> dict[str, Any]:
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads))
    command = [sys.executable, str(Path(__file__).with_name("speed_cases.py")), case, method]
    try:
        done = subprocess.run(
            command,
            env=os.environ | (limits if threads else {}),
            stdout=subprocess.PIPE,
            check=True,
            timeout=TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        return {"failed": f"over {TIME_LIMIT} s"}
    return dict(json.loads(done.stdout))


def describe(found: dict[str, Any]) -> str:
    return found.get("failed") or f"{found['seconds']:.3g} s, {found['megabytes']:.0f} MB"


def beside_gee(case: str, rivals: list[str], threads: int | None) -> dict[str, str]:
    found = {method: measure(case, method, threads) for method in [*rivals, *BOTH]}
    row = {method: describe(figures) for method, figures in found.items()}
    for method in BOTH:
        if "seconds" in found[method] and "seconds" in found["gee"]:
            row[method] += f", {found['gee']['seconds'] / found[method]['seconds']:.1f} x"
    return row


def main() -> None:
    sections = ["gee", "odds-ratio", *ALONE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--threads", type=int, help="limit both packages to this many threads")
    arguments = parser.parse_args()
    versions = [f"{name} {metadata.version(name)}" for name in ("statsmodels", "numpy", "scipy")]
    print(platform.machine(), f"{os.cpu_count()} cores", f"Python {platform.python_version()}", *versions, sep=", ")

    if {"gee", "odds-ratio"} & set(arguments.only):
        rivals = ["gee", "gee odds ratio"] if "odds-ratio" in arguments.only else ["gee"]
        table = pd.DataFrame({case: beside_gee(case, rivals, arguments.threads) for case in RIVALLED}).T
        print("\nTime, peak memory, and times faster than OrdinalGEE's independence fit", table.to_string(), sep="\n")
    for section in (name for name in ALONE if name in arguments.only):
        print(f"\n{section.capitalize()}")
        for case, methods in ALONE[section].items():
            for method in methods:
                print(f"{case:22}{method:24}{describe(measure(case, method, arguments.threads))}", flush=True)


if __name__ == "__main__":
    main()
