"""ar1() and ou() of times of every type, against the same times as numbers. Data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg
from tests.fitting.common import each, same_in_r

DAYS = pd.date_range("2020-03-26", periods=8)
MONTHS = pd.date_range("2019-10-01", periods=8, freq="MS")
REFUSED = {
    "days": DAYS,
    "clock": DAYS.tz_localize("Europe/Oslo"),
    "date objects": DAYS.date,
    "hours": pd.date_range("2020-01-01", periods=8, freq="6h"),
    "months": MONTHS,
    "month ends": pd.date_range("2019-10-31", periods=8, freq="ME"),
    "years": pd.date_range("2011-07-01", periods=8, freq="12MS"),
    "quarters": pd.period_range("2015Q3", periods=8, freq="Q"),
    "text numbers": [str(k) for k in range(7, 15)],
    "text days": DAYS.strftime("%Y-%m-%d"),
    "text months": MONTHS.strftime("%Y-%m"),
    "text quarters": pd.period_range("2015Q3", periods=8, freq="Q").astype(str),
    "categories": pd.Categorical(list("hgfedcba"), list("hgfedcba"), ordered=True),
}
GUESSED = {
    "fishing years": [f"{y}/{y - 1999}" for y in range(2010, 2018)],
    "labels": list(map("Y{}".format, range(8))),
}


def records(times, steps):
    rng = np.random.default_rng(2)
    site, step = np.repeat(range(10), 2 * len(steps)), np.tile(steps, 20)
    state = rng.normal(size=(10, 8)).cumsum(axis=1)
    frame = pd.DataFrame({"site": site, "step": step, "time": pd.Series(times).array.take(step)})
    return frame.assign(y=state[site, step] + rng.normal(0, 0.5, len(site)))


@each("kind", [*REFUSED, *GUESSED], quick=(4, 7, 10, 13))
def test_even_times_fit_and_a_gap_is_found_with_advice_that_works(kind):
    times = (REFUSED | GUESSED)[kind]
    with warnings.catch_warnings(action="error"):
        pg.fit("y ~ ar1(time + 0|site)", records(times, range(8)))
    gappy = records(times, [0, 1, 2, 4, 5, 7])
    with pytest.raises(pg.DataError) if kind in REFUSED else pytest.warns(pg.DataWarning) as said:
        pg.fit("y ~ ar1(time + 0|site)", gappy)
    assert "ou(time + 0 | site)" in str(said.value if kind in REFUSED else said[0].message)
    got, right = (pg.fit(f"y ~ ou({time} + 0|site)", gappy).loglik for time in ("time", "step"))
    uneven = any(word in kind for word in ("month", "text quarters", "clock")) or kind == "years"
    assert got == pytest.approx(right, abs=0.2 if uneven else 1e-4)


def test_ou_of_dates_is_in_days_here_and_in_r(tmp_path):
    frame = records(DAYS, [0, 1, 4, 7])
    fit, right = (pg.fit(f"y ~ ou({time} + 0|site)", frame) for time in ("time", "step"))
    assert np.allclose(fit.parameters["estimate"], right.parameters["estimate"], atol=1e-4)
    assert np.allclose(fit.predict(frame.tail(3)), right.predict(frame.tail(3)), atol=1e-4)
    same_in_r(fit, tmp_path)


def test_text_in_alphabetical_order_is_doubted():
    with pytest.warns(pg.DataWarning, match="alphabetical"):
        pg.fit("y ~ ar1(time + 0|site)", records(MONTHS.strftime("%b %Y"), range(8)))
