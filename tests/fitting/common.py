"""What the tests of identification and of formulas share."""

import warnings

import pytest


def each(names, cases, quick=(0,)):
    """Parametrise a test. The cases at the positions `quick` run in `make test`."""
    marked = [
        pytest.param(
            *(case if "," in names else [case]), marks=[pytest.mark.slow] * (at not in quick)
        )
        for at, case in enumerate(cases)
    ]
    return pytest.mark.parametrize(names, marked)


def doubts(fit):
    return " ".join(text for kind, text in fit.notes if kind == "unidentified")


def same_in_r(fit, tmp_path):
    """save_rds warns if plain R does not arrive at the fit."""
    with warnings.catch_warnings(action="error"):
        fit.save_rds(tmp_path / "fit.rds")
