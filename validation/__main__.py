"""Check the package against published results. Exits with 1 if any check fails."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pyglmmtmb.storage.files import write_text

from . import suite
from .checks import FAIL, PASS
from .replicates import ENOUGH, FEWEST


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="FOLDER", help="public fisheries data; skipped without it")
    add("--quick", action="store_true", help="leave out the large fits and most simulations")
    add("--replicates", type=int, metavar="N", help=f"{ENOUGH}, or {FEWEST} if quick")
    add("--only", nargs="+", metavar="WORD", help="sections with any of these in their name")
    add(
        "--out", type=Path, default=Path("out/validation"), metavar="DIR", help="for validation.csv"
    )
    return parser


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.8g}" if abs(value) >= 1000 else f"{value:.5g}"
    return str(value)


def _print(name: str, table: pd.DataFrame) -> None:
    print(f"\n{name} ({table['evidence'].iloc[0]})")
    line = "  {:<22}{:>12} {:>12} {:>11}  {}".format
    print(line("verdict", "published", "ours", "tolerance", "check [source]"))
    for row in table.to_dict("records"):
        figures = (_shown(row[column]) for column in ("published", "ours", "tolerance"))
        error = "" if pd.isna(row["mc_error"]) else f" (Monte Carlo error {row['mc_error']:.2g})"
        source = f" [{row['source']}]" if row["source"] else ""
        print(line(row["verdict"], *figures, f"{row['check']}{error}{source}"))
        if row["note"] and row["verdict"] != PASS:
            print(line("", "", "", "", f"  {row['note']}"))
    sys.stdout.flush()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.replicates is None:
        given.replicates = FEWEST if given.quick else ENOUGH
    if given.replicates < FEWEST:
        parser.error(f"a Monte Carlo error needs --replicates of {FEWEST} or more")
    if given.data and not given.data.is_dir():
        parser.error(f"--data {given.data} is not a folder. Correct it, or leave it out")
    offered = {
        name: section
        for name, section in suite.sections(given.replicates, given.data).items()
        if not given.quick or name.startswith(suite.QUICK)
    }
    for word in given.only or ():
        if not any(word in name for name in offered):
            parser.error(f"no section has {word!r} in its name. They are: {', '.join(offered)}")
    try:
        given.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out {given.out} cannot be made ({error.strerror}). Name another folder")

    tables = []
    for name, section in offered.items():
        if any(word in name for word in given.only or [""]):
            tables.append(suite.run(name, section))
            _print(name, tables[-1])
    table, path = pd.concat(tables, ignore_index=True), given.out / "validation.csv"
    write_text(path, table.to_csv(index=False))
    kind = table["section"].str.partition("/")[0].rename("evidence")
    print(f"\n{pd.crosstab(table['verdict'], kind)}")
    failures = int((table["verdict"] == FAIL).sum())
    print(f"\n{failures} of {len(table)} rows fail. The table is in {path}.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
