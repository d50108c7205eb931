"""Time the fits beside statsmodels' GEE, and the answers beside their fits: ``python benchmarks/speed.py``.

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

BOTH = ["exchangeable", "ar1"]
SIZES = ["arthritis", "100x10x10", "100x20x25", "500x5x49", "100x100x11", "3000x5x5"]
KINDS = ["exchangeable poisson", "exchangeable nb1", "exchangeable nb2"]

# The methods of each case in each section; `speed_cases.py` explains the words. Each is compared with the first.
SECTIONS = {
    "ordinal": {case: ["OrdinalGEE", *BOTH] + ["unstructured"] * (case in SIZES[1:3]) for case in SIZES},
    "odds-ratios": {case: ["OrdinalGEE", "LocalOddsRatio", "GlobalOddsRatio"] for case in SIZES[:3]},
    "weights": {case: [f"{name}{words}" for name in BOTH for words in ("", " weights")] for case in SIZES[2::3]},
    "margins": {
        "3000x5x5 counts": ["GEE poisson", "GEE nb", *KINDS],
        "30000x5x5 counts": KINDS,
        "3000x5x4": ["NominalGEE", "exchangeable nominal"],
        "30000x5x4": ["exchangeable nominal"],
    },
    "scale": {
        "20000x5x5": [*BOTH, "exchangeable cr2"],
        "200000x5x5": [*BOTH, "exchangeable cr2"],
        "30x1000x5 trial": ["exchangeable", "exchangeable weights"],
        "2000x40x5 unbalanced": ["exchangeable", "elapsed"],
    },
    "serial": {
        "50x100x5 serial": ["ar1", "elapsed", "ar1 criteria"],
        "50x1000x5 serial": ["ar1", "elapsed", "ar1 criteria"],
        "2x8000x2 serial": ["ar1", "elapsed"],
        "100x20x25 close": [*BOTH, "unstructured"],
        "100x100x11 close": BOTH,
    },
    "sites": {
        "10000x5x5": ["exchangeable sites=20"]
        + [f"exchangeable sites=200{words}" for words in ("", " bias_reduced", " cr2")]
    },
    "criteria": {case: [f"{name} criteria" for name in BOTH] for case in ("arthritis", "100x20x25")},
}
TIME_LIMIT = 120  # seconds
HERE = Path(__file__).parent


def environment(threads: int | None) -> dict[str, str]:
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads))
    return dict(os.environ) | (limits if threads else {})


def measure(case: str, method: str, threads: int | None) -> dict[str, Any]:
    command = [sys.executable, str(HERE / "speed_cases.py"), case, method]
    try:
        done = subprocess.run(
            command,
            env=environment(threads),
            stdout=subprocess.PIPE,
            check=True,
            timeout=TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        return {"failed": f"over {TIME_LIMIT} s"}
    return dict(json.loads(done.stdout))


def describe(found: dict[str, Any], first: dict[str, Any]) -> str:
    if "failed" in found:
        return str(found["failed"])
    text = f"{found['seconds']:8.3g} s {found['megabytes']:6.0f} MB"
    return (
        text if found is first or "failed" in first else f"{text} {first['seconds'] / found['seconds']:8.2f} x as fast"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SECTIONS, "answers"], default=[*SECTIONS, "answers"])
    parser.add_argument("--threads", type=int, help="limit both packages to this many threads")
    arguments = parser.parse_args()
    versions = [f"{name} {metadata.version(name)}" for name in ("statsmodels", "numpy", "scipy")]
    print(platform.machine(), f"{os.cpu_count()} cores", f"Python {platform.python_version()}", *versions, sep=", ")

    for section in arguments.only:
        print(f"\n{section.capitalize()}", flush=True)
        if section == "answers":
            subprocess.run([sys.executable, HERE / "speed_answers.py"], env=environment(arguments.threads), check=True)
        for case, methods in SECTIONS.get(section, {}).items():
            found = []
            for method in methods:
                found.append(measure(case, method, arguments.threads))
                print(f"{case:22}{method:38}{describe(found[-1], found[0])}", flush=True)


if __name__ == "__main__":
    main()
