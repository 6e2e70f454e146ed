"""The expressions of an analysis file mean what they mean in R, and can run nothing."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from pyglmmtmb.analysis.arithmetic import Arithmetic

DATA = pd.DataFrame(
    {
        "a": [2.5, -7, 0, np.nan, 1],
        "b.kg": [3, 2, np.nan, 0, np.nan],
        "soak time": [1, 2, 3, 4, 5],
        "class": ["N", "S", None, "N", "S"],
        "code": ["11Ab7", "12", "07Abc", None, "13 x"],
    }
)
EXPRESSIONS = [
    "a + b.kg * 2 - 1e-1 / `soak time`",
    "-a^2 + 2^-1 + 2^3^2 + 007",
    "a %% 2 + a %/% 2",
    "trunc(a / 2) * 25 + floor(a) + ceiling(a) + round(a)",
    "log(abs(a) + 1) + log10(`soak time`) + exp(a) + sqrt(b.kg)",
    "sin(2 * pi * a / 12) + cos(a)",
    "pmin(a, b.kg, 2) + pmax(a, 0)",
    "a > 0 & b.kg > 2 | a == -7",
    "a > 0 | b.kg > 0",
    "a != 0 & b.kg != 0",
    "!a > 0",
    "ifelse(class == 'N', a, b.kg * 10)",
    'ifelse(is.na(a), 0, a) + (class != "S")',
    "ifelse(a < 0, NA, a)",
    "a / mean(`soak time`) + TRUE",
    "2 * `soak time` %% 3 + 12 / `soak time` %/% 1.5 + 2**-a * 3L",
    "a %in% c(1, -7)",
    "!a %in% c(0, NA) & !(class %in% 'N')",
    "class %in% c('N', NA) + 2 * a %in% c()",
    "`soak time` %in% c(1, c(5:4)) + 2 * a %in% -7:0 + 4 * a %in% 0.5:3",
    "2 * `soak time` %in% 2:3 - 1 + `soak time`^2 %in% (1 + 3):9",
    "a %in% b.kg",
    "a %in% c('2.5', 1) | substr(code, 1, 2) %in% 11:12",
    "substr(code, 3, 4) == 'Ab'",
    "as.numeric(substr(code, 0, 2)) + as.numeric(substr(`soak time` * 1234, 2.9, 3))",
    "nchar(substr(code, `soak time`, 99)) + 10 * nchar(substr(code, a, b.kg))",
    "nchar(substr(code, 2, -1))",
]


def test_values_equal_rs(tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False, na_rep="NA")
    lines = [f"cat(sprintf('%.17g', as.numeric(with(d, {e}))), '\\n')" for e in EXPRESSIONS]
    (tmp_path / "s.R").write_text(
        "\n".join(["d <- read.csv('d.csv', check.names = FALSE)", *lines])
    )
    said = subprocess.check_output(["Rscript", "s.R"], cwd=tmp_path, text=True)
    for expression, line in zip(EXPRESSIONS, said.splitlines(), strict=True):
        expected = np.array(line.replace("NA", "nan").split(), dtype=float)
        assert_allclose(Arithmetic(expression)(DATA), expected, err_msg=expression)


def test_text_and_dates():
    pasted = Arithmetic("paste(class, `soak time`)")(DATA)
    assert pasted.fillna("?").tolist() == ["N 1", "S 2", "?", "N 4", "S 5"]
    days = pd.DataFrame({"d": pd.to_datetime(["2012-03-01", None])})
    assert_allclose(Arithmetic("year(d) + month(d) / 10 + yday(d) / 1e3")(days), [2012.361, np.nan])
    with pytest.warns(pg.DataWarning, match="no record has class equal to 'n'"):
        Arithmetic("class == 'n'")(DATA)
    with pytest.warns(pg.DataWarning, match="no record has class equal to 's'"):
        Arithmetic("class %in% c('N', 's')")(DATA)
    assert Arithmetic("substr(d, 1, 7) %in% '2012-03'")(days).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("__import__('os')", "no function '__import__'"),
        ("log(a).system('true')", "Only arithmetic"),
        ("system('true')", "no function 'system'"),
        ("a.__class__", "no column 'a.__class__'"),
        ("lambda: 1", "on the right of %in%"),
        ("a == c(1, 2)", "on the right of %in%"),
        ("a %in% 1:1e12", "under a million"),
        ("a %in% 1:b.kg", "one number at each end"),
        ("a %like% 1", "%/% and %in%"),
        ("log(a", "Check its brackets"),
        ("a[0]", "Only arithmetic"),
        ("(a)(2)", "operator is missing"),
        ("log(*a)", "stray"),
        ("log(**a)", "stray"),
        ("'x' * 99999999999", "needs numbers"),
        ("class * 2", "needs numbers where class gives text"),
        ("class == 1", "needs text"),
        ("year(a)", "needs dates"),
        ("a * 0,5", "decimal mark"),
        ("a = 1", "Write =="),
        ("0 < a < 2", "Join two comparisons"),
        ("log(a, 10)", "takes 1 value"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("soak time * 2", "backticks"),
        ("", "Check its brackets"),
        ("-" * 5000 + "a", "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(expression, message):
    with pytest.raises(pg.Error, match=message):
        Arithmetic(expression)(DATA)


def test_a_huge_power_is_only_infinite():
    assert np.isinf(Arithmetic("9^9^9^9")(DATA)).all()
