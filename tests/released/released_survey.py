"""What a program can see of the package, through its public names alone.

record_release.py writes this down for a release, and the tests set today's beside it.
"""

import contextlib
import hashlib
import inspect
import io
import re

import pandas as pd

import pyglmmtmb as pg
from pyglmmtmb.cli import main

# The package's own working forms, which may change.
WORKING_FORMS = {"estimates", "encoding", "gradient", "link_gradient", "traits", "of"}


def records():
    """Sixty simulated sets, with a response for each family."""
    data = pg.simulate_logbook(records=60, years=3, vessels=5, seed=4)
    return data.assign(
        catch=data["catch"].where(data.index % 4 != 1, 0.0),
        count=lambda d: (d["catch"] / 15).round().astype(int),
        cpue=lambda d: (1 + 1000 * data["catch"] / d["hooks"]).round(2),
    )


def public_names():
    found = {}
    for prefix in ("", "logbooks.", "plots.", "tweedie."):
        module = getattr(pg, prefix[:-1]) if prefix else pg
        found |= {prefix + name: getattr(module, name) for name in module.__all__}
    return found


def arguments(function):
    """Each argument as Python writes it. One that cannot be positional starts with a colon."""
    written = []
    for each in inspect.signature(function).parameters.values():
        text = str(each.replace(annotation=each.empty))
        written.append(":" * (each.kind is each.KEYWORD_ONLY) + text)
    return written


def results(data):
    """One result of every kind, from models that fit in an instant."""
    model = pg.Model("count ~ year + area", family="poisson", factors=["year"])
    fit, small = model.fit(data), model.replace(formula="count ~ year").fit(data)
    mixed = pg.fit("log(cpue) ~ year + (1|vessel)", data, factors=["year"])
    index, books = pg.index(fit, "year"), pg.logbooks
    rates = pg.Model("cpue ~ year", family="gamma", factors=["year"])
    return {
        "Model": model,
        "Tweedie": pg.Tweedie(1.3),
        "PowerLink": pg.PowerLink(0.5),
        "fit": mixed,
        **{f"fit.{m}()": getattr(mixed, m)() for m in ("fixef", "ranef", "varcomp", "summary")},
        "fit.predict()": mixed.predict(se=True),
        "index": index,
        "index.differences()": index.differences(),
        "index.to_csv()": pd.read_csv(io.StringIO(index.to_csv())),
        "index.to_jabba()": index.to_jabba(),
        "add_terms": pg.add_terms(small.model, data, ["area"]),
        "anova": pg.anova(small, fit),
        "bootstrap": pg.bootstrap(index, 40, seed=1),
        "check": pg.check(fit),
        "compare": pg.compare([small, fit]),
        "compare_indices": pg.compare_indices(index, index),
        "confint": pg.confint(fit),
        "crosscheck": pg.crosscheck(fit, fit),
        "doctor": pg.doctor(),
        "drop_terms": pg.drop_terms(fit),
        "envelope": pg.envelope(fit),
        "implied_trends": pg.implied_trends(fit, "year", "area"),
        "influence": pg.influence(fit, "year"),
        "nominal": pg.nominal(data, "year", catch="catch", effort="hooks"),
        "profile_link": pg.profile_link(rates.replace(formula="cpue ~ depth"), data, (0, 0.5, 1)),
        "profile_power": pg.profile_power(rates.replace(family="tweedie"), data, (1.2, 1.5, 1.8)),
        "quantile_residuals": pg.quantile_residuals(fit, draw=False),
        "simulate_logbook": pg.simulate_logbook(records=20),
        "steps": pg.steps(model, data, "year"),
        "wald": pg.wald(fit),
        "logbooks.drop_zeros": books.drop_zeros("catch"),
        "logbooks.screen": books.screen(data, books.drop_zeros("catch")),
        "logbooks.reading_notes": books.reading_notes(data),
        "logbooks.record_counts": books.record_counts(data, "year"),
        "logbooks.catch_adjustment": books.catch_adjustment(
            data, "year", catch="catch", effort="hooks",
            total_catch=dict.fromkeys(data["year"], 1e5),
        ),
        "tweedie.poisson_gamma": pg.tweedie.poisson_gamma(1.0, 2.0, 1.5),
    }  # fmt: skip


def surface(data):
    """The arguments of functions, bases of classes, attributes of results and columns of tables."""
    found = {"names": {}, "arguments": {}, "attributes": {}, "columns": {}}
    for name, value in public_names().items():
        bases = getattr(value, "__mro__", ())[1:] if name.endswith(("Error", "Warning")) else ()
        found["names"][name] = [b.__name__ for b in bases if not b.__name__.startswith("_")]
        if inspect.isfunction(value) or name in ("Model", "Tweedie", "PowerLink"):
            found["arguments"][name] = arguments(value)

    def visit(name, value):
        if isinstance(value, pd.DataFrame):
            found["columns"][name] = [str(column) for column in value]
        elif type(value).__module__.startswith("pyglmmtmb"):
            inherited = set(dir(str if isinstance(value, str) else tuple)) | WORKING_FORMS
            own = set(getattr(value, "__dataclass_fields__", ())) - WORKING_FORMS
            keys = [k for k in dir(value) if k[0] != "_" and (k in own or k not in inherited)]
            found["attributes"][name] = keys
            for key in keys:
                member = getattr(value, key)
                if inspect.ismethod(member):
                    found["arguments"][f"{name}.{key}"] = arguments(member)
                elif not isinstance(member, pg.Fit | pg.Index | pg.Model):
                    visit(f"{name}.{key}", member)

    for name, value in results(data).items():
        visit(name, value)
    return found


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return status, out.getvalue(), err.getvalue()


def flags(name):
    """The flags that a command's help lists. One that takes a value ends in =."""
    found = []
    for line in re.findall(r"^  (-\S+(?: \S+)*)", command(*name.split(), "--help")[1], re.M):
        spelt = re.match(r"((?:--?[\w-]+(?:, | / )?)+)(.*)", line)
        found += [flag + "=" * bool(spelt[2]) for flag in re.findall(r"[\w-]+", spelt[1])]
    return found


def plain(table):
    """A table's columns as lists, with numbers to 12 digits and all else as text."""
    return {
        str(name): [float(f"{v:.12g}") if isinstance(v, float) else str(v) for v in column]
        for name, column in table.items()
    }


def contents(fit):
    """What a fit holds. None of it needs R."""
    scalars = ("engine", "family", "link", "reml", "nobs", "df", "df_resid", "converged", "aliased")
    numbers = {key: getattr(fit, key) for key in ("loglik", "aic", "deviance")} | fit.family_params
    text = "".join(table.to_csv(lineterminator="\n") for table in (fit.data, fit.dropped))
    tables = {
        "facts": pd.DataFrame([{key: str(getattr(fit, key)) for key in scalars}]),
        "model": pd.DataFrame({"model": [repr(fit.model)]}),
        "records": pd.DataFrame({"sha256": [hashlib.sha256(text.encode()).hexdigest()]}),
        "messages": pd.DataFrame({"text": fit.messages}),
        "numbers": pd.DataFrame([numbers]),
        "parameters": fit.parameters.reset_index(names="row"),
        "fixef": fit.fixef().head(3).reset_index(names="row"),
        "ranef": fit.ranef().head(3),
        "varcomp": fit.varcomp(),
        "vcov": fit.vcov().head(1),
        "residuals": fit.residuals("pearson").head(3).to_frame("pearson"),
    }
    return {name: plain(table) for name, table in tables.items()}


def answers(fit):
    """A fit's index, its errors, and predictions for records passed as new ones."""
    settings = {"empty": "nan", "over": "ground" if "ground" in fit.data else None}
    index = pg.index(fit, "year", **settings)
    tables = {
        "index": index.table,
        "covariance": index.cov(),
        "relative": pg.index(fit, "year", relative_to=2011, **settings).table[["estimate", "se"]],
        "predictions": fit.predict(fit.data.iloc[[0, 1, 25, -1]], se=True),
    }
    return {name: plain(table) for name, table in tables.items()}
