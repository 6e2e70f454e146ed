"""Readable summaries: a few facts and some tables, as text and as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from ..engines import ENGINES
from ..records.columns import label
from ..records.turnover import turnovers
from ..spec.links import link_name
from .fields import field_columns, field_table
from .fitted import Fitted
from .observed import deviance, is_residual_deviance
from .smooths import smooth_table
from .tables import baselines, blocks_of, family_parameters, fixed_effects, variance_components

_PARTS = {
    "cond": "",
    "zi": " (zero inflation: logit of a structural zero)",
    "disp": " (dispersion: log scale)",
    "presence": " (encounter: logit of a positive catch)",
}


def _number(value: float) -> str:
    return f"{value:.5g}" if not 1e5 <= abs(value) < 1e15 else f"{value:.0f}"


class Summary(str):
    """Text that shows as itself at a prompt, and as HTML in a notebook."""

    html: str

    @classmethod
    def of(
        cls,
        facts: Mapping[str, str],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str] = (),
        most_rows: int | None = None,
    ) -> Summary:
        width = max(map(len, facts), default=0) + 2
        text = ["\n".join(f"{name + ':':<{width}}{value}" for name, value in facts.items())]
        cells = (
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in facts.items()
        )
        html = [f"<table>{''.join(cells)}</table>"]
        for title, table in tables.items():
            named = not isinstance(table.index, pd.RangeIndex)
            shown = table.rename_axis(None) if table.index.nlevels == 1 else table
            body = shown.to_string(
                float_format=_number, na_rep="-", index=named, max_rows=most_rows
            )
            text.append(f"{title}:\n{body}" if title else body)
            html.append(f"<p><b>{escape(title)}</b></p>" if title else "")
            html.append(
                shown.to_html(
                    float_format=_number, na_rep="-", index=named, max_rows=most_rows, border=0
                )
            )
        if notes:
            wrapped = (
                textwrap.fill(n, 100, initial_indent="- ", subsequent_indent="  ") for n in notes
            )
            text.append("\n".join(("Notes:", *wrapped)))
            html.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>")
        summary = cls("\n\n".join(filter(None, text)))
        summary.html = f"<div>{''.join(html)}</div>"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


class Shown:
    """A result that shows its summary at a prompt and in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html


def facts_of(fit: Fitted) -> dict[str, str]:
    """What was fitted, and how."""
    model, found = fit.model, fit.estimates
    link = f"{fit.link} link"
    if link_name(fit.link) == "power" and found.parts["cond"].offset.any():
        link += " (the offset is an exposure: mean = effort x rate)"
    engine = ENGINES[fit.engine]
    criterion = engine.criterion(model, reml=fit.reml)
    if np.isnan(fit.loglik) and fit.converged:
        criterion = "quasi-likelihood" + f", {criterion} steps" * (criterion != "ML")
    versions = ", ".join(
        f"{name} {fit.versions[name]}" for name in (engine.package, "R") if name in fit.versions
    )
    meaning = "counts of each record" if fit.counts_records else "inverse variances"
    if model.traits.trials and not found.weighted:
        meaning = "numbers of trials"
    scores = {"log-likelihood": fit.loglik, "AIC": fit.aic, "BIC": fit.bic}
    if is_residual_deviance(fit):
        scores["residual deviance"] = deviance(fit)
    groups = {block.group: len(block.levels) for block in found.blocks[::-1] if not block.in_mean}
    conditional = engine.conditional_likelihood and np.isfinite(fit.loglik)
    mesh = model.mesh if field_columns(fit) else None
    facts = {
        "Formula": model.formula,
        "Zero inflation": model.zi,
        "Dispersion": model.disp,
        "Encounter": model.traits.positive
        and (model.presence or "the same terms, without offsets"),
        "Turnover": ", ".join(f"each {t.group}'s mean {t.time}" for t in turnovers(model)),
        "Family": f"{model.family}, {link}",
        "Parameters": ", ".join(f"{k} = {_number(v)}" for k, v in family_parameters(fit).items()),
        "Weights": model.weights and f"{model.weights}, as {meaning}",
        "Engine": f"{found.route}; {criterion} ({versions})",
        "Records": f"{fit.nobs:,}"
        + (f" ({len(fit.dropped):,} dropped)" if len(fit.dropped) else ""),
        "Groups": ", ".join(f"{group}: {count:,}" for group, count in reversed(groups.items())),
        "Mesh": mesh and f"{len(mesh.vertices):,} vertices",
        "Baselines": ", ".join(f"{k} = {label(v)}" for k, v in baselines(fit).items()),
        "Fit": ", ".join(f"{k} {v:.3f}" for k, v in scores.items() if np.isfinite(v)),
        "AIC": f"conditional, on {fit.df:.1f} effective df; it compares only between GAMs"
        * bool(conditional),
        "Converged": "yes" if fit.converged else "NO: do not use these numbers",
    }
    return {name: value for name, value in facts.items() if value}


def summarise(fit: Fitted) -> Summary:
    tables = {}
    whole = {"Smooths": smooth_table(fit), "Spatial fields": field_table(fit, 0.95)}
    for name in fit.estimates.parts:
        suffix = (
            " (positive catches)" if name == "cond" and fit.model.traits.positive else _PARTS[name]
        )
        for title, table in whole.items():
            if len(own := table[table["component"] == name]):
                tables[title + suffix] = own.drop(columns="component").reset_index(drop=True)
        blocks = blocks_of(fit, name)
        if not all(block.in_mean for block in blocks):
            table = variance_components(fit, name)
            if above := [block.group for block in blocks if block.in_mean]:
                table = table[~table["group"].isin(above)].drop(columns="percent")
            tables[f"Variance components{suffix}"] = table.reset_index(drop=True)
        if name != "disp" or fit.model.disp:
            tables[f"Fixed effects{suffix}"] = fixed_effects(fit, name, 0.95)
    return Summary.of(facts_of(fit), tables, fit.messages)
