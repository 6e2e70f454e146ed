"""Record what a release promises, with the release's own code.

    git archive COMMIT --prefix=release/ | tar -x -C FOLDER
    python tests/released/record_release.py FOLDER/release tests/released/COMMIT [PART ...]

A part is "surface", "analysis" or the name of a fit; by default all are written. "smooth" needs
glmmTMB 1.1.8 or later. The tests take up every folder here. Never rewrite an earlier release's.
"""

import json
import os
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

# Python imports from the checkout, both here and in R's worker.
CHECKOUT = os.environ["PYTHONPATH"] = str(Path(sys.argv[1]).resolve())
sys.path.insert(0, CHECKOUT)

import released_survey as survey

import pyglmmtmb as pg

SPLINE, VESSEL = "year + ns(depth, 2)", "year + (1|vessel)"
MODELS = {
    "lm": ("log(cpue) ~ year + area + poly(depth, 2)", {"contrasts": {"area": "sum"}}),
    "glm": ("count ~ year + offset(log(hooks))", {"family": "poisson"}),
    "lmer": (f"log(cpue) ~ {VESSEL}", {"reference": {"year": 2012}}),
    "glmer": (f"count ~ {VESSEL}", {"family": "poisson", "engine": "lme4"}),
    "glmmtmb": (f"catch ~ {VESSEL} + offset(log(hooks))", {"family": "tweedie"}),
    "delta_gamma": (f"catch ~ {VESSEL}", {"family": "delta_gamma", "presence": "~ year"}),
    "delta_lognormal": ("catch ~ year + offset(log(hooks))", {"family": "delta_lognormal"}),
    "zero_inflated": ("count ~ year", {"family": "nbinom2", "zi": "~ 1"}),
    "hurdle": ("count ~ year", {"family": "truncated_poisson", "zi": "~ year"}),
    "dispersion": ("cpue ~ year", {"family": "gamma", "disp": "~ area"}),
    "pql": (f"catch ~ {VESSEL}", {"family": pg.Tweedie(1.3), "method": "pql"}),
    "power_link": ("cpue ~ year + depth", {"family": "gamma", "link": pg.PowerLink(0.5)}),
    "spline": (f"cpue ~ {SPLINE}", {"family": "gamma"}),
    "delta_spline": (f"catch ~ {SPLINE} + scale(hooks)", {"family": "delta_gamma"}),
    "ar1": ("count ~ year + ar1(year + 0|vessel)", {"family": "poisson"}),
    "smooth": ("count ~ year + s(depth, k = 5)", {"family": "poisson"}),
    "separated": ("none_in_2013 ~ year", {"family": "poisson"}),
    "aliased": ("log(cpue) ~ year * ground", {}),
    "odd_columns": ("log(cpue) ~ year + `año band` + night + grade + soak + (1|day)", {}),
    "weights": (f"log(cpue) ~ {VESSEL}", {"weights": "hooks"}),
    "trials": ("cbind(count, hooks - count) ~ year", {"family": "binomial"}),
    "fixed": ("count ~ year + depth", {"family": "nbinom2", "fix": {"depth": 0.001}}),
}
# Where a function's ** keywords go.
FORWARDED = {"**options": "Model", "**changes": "Model", "**settings": "index"}


def awkward(data):
    row = data.index
    return data.assign(
        none_in_2013=data["count"].where(data["year"] != 2013, 0),
        ground=data["area"].mask((data["year"] == 2012) & (data["area"] == "West"), "North"),
        night=row % 3 == 0,
        grade=pd.Categorical.from_codes(row // 2 % 3, ["low", "mid", "high"], ordered=True),
        soak=pd.array([None if i == 7 else i % 5 for i in row], dtype="Int64"),
        day=data["date"].dt.to_period("Q"),
        **{"año band": pd.cut(data["depth"], [0, 400, 2000])},
    ).set_axis([f"set {i}" for i in row])


def analysis_keys():
    """Each table's heading, with the line that gives its kind if it has one, and its keys."""
    from pyglmmtmb.analysis.schema import Analysis

    schema, found = Analysis.model_json_schema(), {}

    def visit(node, path, heading="[{}]"):
        node = schema["$defs"][node["$ref"].split("/")[-1]] if "$ref" in node else node
        for choice in node.get("anyOf", []) + node.get("oneOf", []):
            visit(choice, path, heading)
        if "items" in node:
            visit(node["items"], path, "[[{}]]")
        if isinstance(node.get("additionalProperties"), dict):
            visit(node["additionalProperties"], [*path, "NAME"])
        if keys := dict(node.get("properties", {})):
            kind = f'\nkind = "{keys.pop("kind")["const"]}"' if "kind" in keys else ""
            found[heading.format(".".join(path)) + kind if path else ""] = list(keys)
            for key, child in keys.items():
                visit(child, [*path, key])

    visit(schema, [])
    return found


def write(path, record):
    """JSON with a line for each entry of each section."""
    sections = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for name, entries in record.items()
    )
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n")


def record_surface(folder, data):
    found = survey.surface(data)
    signatures = found["arguments"]
    for name, written in signatures.items():
        if written and written[-1] in FORWARDED:
            target = "crosscheck" if name == "assert_parity" else FORWARDED[written[-1]]
            own = {re.search(r"\w+", each)[0] for each in written}
            passed = [re.search(r"\w+", each)[0] for each in signatures[target] if each[0] == ":"]
            passed += ["formula"] * (name == "Model.replace")
            written[-1:] = [f"**{key}" for key in passed if key not in own]
    found["flags"] = {name: survey.flags(name) for name in ("", "index", "run", "demo", "doctor")}
    write(folder / "surface.json", found | {"keys": analysis_keys()})


def record_analysis(folder, data):
    """Run the folder's analysis.toml, whose `previous` is then its own index."""
    data.to_csv(folder / "logbook.csv", index=False)
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(folder / "logbook.csv", scratch)
        first, out = Path(scratch, "analysis.toml"), Path(scratch, "out")
        first.write_text((folder / "analysis.toml").read_text().replace("previous =", "#"))
        for file in (first, folder / "analysis.toml"):
            status, _, err = survey.command("run", file, "--out", out)
            assert status == 0, err
            shutil.copy(out / "index.csv", folder)
        shutil.copy(out / "ss3.txt", folder)
        files = {f.name: list(pd.read_csv(f)) if f.suffix == ".csv" else [] for f in out.iterdir()}
    write(folder / "outputs.json", {"files": dict(sorted(files.items()))})


def record_fit(folder, data, name):
    formula, options = MODELS[name]
    data = awkward(data)
    fit = pg.fit(formula, data, factors=["year"], **options)
    fit.save(folder / f"{name}.fit")
    checks = pg.check(fit, "year").table
    record = {"contents": survey.contents(fit), "answers": survey.answers(fit)}
    write(folder / f"{name}.json", record | {"checks": dict(checks[["check", "verdict"]].values)})


if __name__ == "__main__":
    assert Path(pg.__file__).is_relative_to(CHECKOUT), pg.__file__
    warnings.simplefilter("ignore")
    target, simulated = Path(sys.argv[2]), survey.records()
    (target / "fits").mkdir(parents=True, exist_ok=True)
    for part in sys.argv[3:] or ["surface", "analysis", *MODELS]:
        print(part, flush=True)
        if part in MODELS:
            record_fit(target / "fits", simulated, part)
        else:
            {"surface": record_surface, "analysis": record_analysis}[part](target, simulated)
