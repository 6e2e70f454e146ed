"""The report's opening and its Data section, against pandas. The logbook is simulated."""

import numpy as np
import pytest

import pyglmmtmb as pg
from pyglmmtmb.fitting.parallel import Batch
from pyglmmtmb.report.contents import gather
from pyglmmtmb.report.sections import attention, data, series

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")


def contents_of(formula, records, family="gaussian", **keywords):
    fit = pg.fit(formula, records, family=family, factors=["year"])
    return gather(pg.index(fit, "year"), batch=Batch(), **keywords)


def columns_of(piece, contents, at=0):
    """The piece's table, as {heading: its cells}."""
    block = [each for each in piece(contents) if each.kind == "table"][at]
    return dict(zip(block.extra["head"], zip(*block.body, strict=True), strict=True))


def numbers(cells):
    return [float(cell.replace(",", "").rstrip("%")) for cell in cells]


@pytest.mark.parametrize(
    ("formula", "family", "named"),
    [
        ("catch ~ year + vessel + offset(log(hooks / 1000))", "quasipoisson", {}),
        ("catch / hooks ~ year + vessel", "gaussian", {}),
        ("catch ~ year", "gaussian", {"vessel": "vessel", "effort": "hooks", "catch": "catch"}),
    ],
)
def test_the_records_by_year(logbook, formula, family, named):
    records = logbook.assign(catch=logbook["catch"].mask(logbook.month == 1))[::-1]
    found = columns_of(data.totals, contents_of(formula, records, family, data=records, **named))
    years = records.dropna(subset="catch").groupby("year")
    assert numbers(found["records"]) == years.size().tolist()
    assert numbers(found["vessels"]) == years.vessel.nunique().tolist()
    assert numbers(found["effort"]) == years.hooks.sum().tolist()
    np.testing.assert_allclose(numbers(found["catch"]), years["catch"].sum(), atol=0.5)
    zeros = years["catch"].agg(lambda catch: 100 * (catch == 0).mean())
    np.testing.assert_allclose(numbers(found["zeros"]), zeros, atol=0.051)


@pytest.mark.parametrize(
    "response", ["log((catch + 1) / hooks)", "log(catch + 1) - log(hooks)", "log(pmax(catch, 0.5))"]
)
def test_zeros_are_counted_before_a_constant_is_added(logbook, response):
    found = columns_of(data.totals, contents_of(f"{response} ~ year", logbook))
    zeros = 100 * (logbook["catch"] == 0).groupby(logbook.year).mean()
    np.testing.assert_allclose(numbers(found["zeros"]), zeros, atol=0.051)


def test_a_column_of_logs_has_no_share_of_zeros(logbook):
    records = logbook.assign(y=np.log(logbook["catch"] / logbook.hooks + 0.01))
    assert "zeros" not in columns_of(data.totals, contents_of("y ~ year", records))


def test_a_rate_is_not_added_up_as_a_catch(positive):
    contents = contents_of("log(cpue) ~ year", positive)
    assert list(columns_of(data.totals, contents)) == ["year", "records", "mean cpue", "zeros"]
    with pytest.raises(pg.DataError, match="does not hold its records"):
        contents_of("log(cpue) ~ year", positive, effort="hooks", data=positive[5:])


def test_who_fished_when(positive):
    (block,) = data.fleet(contents_of("log(cpue) ~ year + vessel", positive))
    axes = block.body()
    vessels = [tick.get_text() for tick in axes.get_yticklabels()]
    bubbles = axes.collections[0]
    drawn = {
        (vessels[int(row)], year): size
        for (year, row), size in zip(bubbles.get_offsets(), bubbles.get_sizes(), strict=True)
    }
    counts = positive.groupby(["vessel", "year"], observed=True).size()
    assert drawn == pytest.approx((counts * max(drawn.values()) / counts.max()).to_dict())


def test_only_a_doubtful_index_needs_attention(positive):
    assert not list(attention.findings(contents_of("log(cpue) ~ year + vessel", positive)))
    thin = positive.drop(positive.index[positive.year == 2013][2:])
    _, notes = attention.findings(contents_of("log(cpue) ~ year", thin))
    assert any("2013" in note for note in notes.body)


def test_candidate_models_are_tabled_together(positive):
    other = pg.index(pg.fit("cpue ~ year", positive, factors=["year"]), "year")
    contents = contents_of("log(cpue) ~ year", positive, others={"mean": other})
    means = positive.groupby("year").cpue.mean()
    found = numbers(columns_of(series.others, contents, 1)["mean"])
    np.testing.assert_allclose(found, means / means.mean(), atol=5e-4)
