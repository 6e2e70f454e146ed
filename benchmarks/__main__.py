"""python -m benchmarks [STUDY ...]. Exits non-zero if a fit disagrees with plain R's."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path

import pandas as pd

import pyglmmtmb as pg
from pyglmmtmb.bridge.client import versions
from pyglmmtmb.bridge.pool import cores

from .studies import STUDIES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets, for cod")
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    arguments = parser.parse_args()
    chosen = arguments.studies or list(STUDIES)
    if unknown := set(chosen) - set(STUDIES):
        parser.error(f"no study named {', '.join(unknown)}")
    warnings.simplefilter("ignore", pg.FitWarning)
    print(
        f"Simulated data, but for cod; {cores()} cores;",
        ", ".join(" ".join(v) for v in versions().items()),
    )
    agrees = True
    for name in chosen:
        study = STUDIES[name]
        table = pd.DataFrame(study(arguments.data) if name == "cod" else study())
        print(f"\n{name}: {study.__doc__}")
        print(table.to_string(index=False, float_format="{:.3g}".format), flush=True)
        agrees &= "agrees" not in table or bool(table["agrees"].all())
    return int(not agrees)


if __name__ == "__main__":
    sys.exit(main())
