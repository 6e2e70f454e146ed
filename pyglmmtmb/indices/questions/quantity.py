"""Is the quantity what its label says?"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from ...errors import Error
from ...records.columns import numbers
from ...results.design import evaluate
from ...results.means import Mean
from ...spec.expression import Name, names_in
from ...spec.links import Floats
from .probe import Answer, Probe

SAMPLE, MOST_COLUMNS = 200, 6


def own_values(probe: Probe) -> Iterator[Answer]:
    """Undoing the transform must give the records' values, of something that scales as a catch."""
    fit = probe.fit
    transform, label = probe.plan.mean.transform, fit.encoding.relabel
    quantity = transform.quantity
    if fit.model.traits.trials or probe.plan.mean.part == "encounter":
        return
    rows = _sample(fit.estimates.y)
    values = evaluate(fit, quantity, fit.data.iloc[rows])
    with np.errstate(all="ignore"):
        undone = transform.undo(fit.estimates.y[rows])
    if not np.allclose(undone, values, rtol=1e-6, atol=1e-6 * np.abs(values).max()):
        yield Answer(
            "quantity",
            label(str(quantity)),
            flagged=True,
            detail=f"Undoing {label(str(fit.estimates.response))} does not give back the records' "
            f"own values of {label(str(quantity))}, as when some are negative.",
            advice="Use a transform that can be undone for every record.",
        )
    elif not isinstance(quantity, Name) and len(np.unique(values)) > 2:
        gains = doubling_gains(probe.plan.mean)
        linear = any(abs(gain - 2) < 0.1 for gain in gains.values()) and (values > 0).any()
        share = ((values >= 0) & (values <= 1)).all() and abs([0, *gains.values()][-1] - 1) < 1e-6
        if gains and not (linear or share):
            yield Answer(
                "quantity",
                label(str(quantity)),
                flagged=True,
                detail=f"This is an index of {label(str(quantity))}, which does not double when "
                "any of its columns do, so it is not proportional to a catch rate.",
                advice="Use the catch rate itself, in a log or a power if need be. Add any "
                "constant after dividing by effort. If this is meant, make it a column.",
            )


def doubling_gains(mean: Mean) -> dict[tuple[str, ...], float]:
    """The quantity's usual ratio to itself when each set of its columns is doubled; all, last."""
    fit, quantity = mean.fit, mean.transform.quantity
    variables = (fit.encoding.by_token[token] for token in names_in(quantity))
    columns = list(dict.fromkeys(v.column for v in variables if v.role == "number"))
    if isinstance(quantity, Name) or len(columns) > MOST_COLUMNS:
        return {}
    records = fit.data.iloc[_sample(fit.estimates.y)]
    sets = [each for k in range(len(columns) + 1) for each in combinations(columns, k)]
    frames = [records.assign(**{c: 2 * numbers(records[c]) for c in each}) for each in sets]
    try:
        plain, *doubled = evaluate(fit, quantity, pd.concat(frames)).reshape(len(sets), -1)
    except Error:
        return {}
    caught = plain != 0
    ratios = (float(np.median(each[caught] / plain[caught])) for each in doubled)
    return dict(zip(sets[1:], ratios, strict=True)) if caught.any() else {}


def _sample(y: Floats) -> np.ndarray:
    """Records from the least response to the greatest."""
    return np.argsort(y)[np.unique(np.linspace(0, len(y) - 1, SAMPLE).round().astype(np.intp))]
