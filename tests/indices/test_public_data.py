"""Real logbooks with known results. These need --data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg

SWORDFISH = "y ~ Year + Month + poly(Lat, Long, degree=2) + FT + (1|Vessel_No)"
PLAIN = f"""
for (name in c("Year", "Month", "FT")) d[[name]] <- factor(d[[name]])
m <- glmmTMB({SWORDFISH}, d, tweedie())
commonest <- function(x) factor(names(which.max(table(x))), levels(x))
new <- data.frame(Year = factor(levels(d$Year)), Month = commonest(d$Month), FT = commonest(d$FT),
                  Lat = mean(d$Lat), Long = mean(d$Long), Vessel_No = NA)
out("index", as.data.frame(predict(m, new, re.form = NA, type = "response", se.fit = TRUE)))
"""


@pytest.mark.slow
def test_swordfish_index_equals_plain_glmmtmb(shared_data, plain_r):
    data = pd.read_csv(shared_data / "swordfish_longline_za.csv")
    fit = pg.fit(SWORDFISH, data, family="tweedie", factors=["Year", "Month", "FT"])
    assert fit.loglik == pytest.approx(-27775.149, abs=5e-4)
    assert fit.family_params["power"] == pytest.approx(1.2841, abs=5e-5)
    table = pg.index(fit, "Year").table
    assert_allclose(table[["estimate", "se"]], plain_r(PLAIN, d=data)["index"], rtol=1e-3)
    assert_allclose(table["nominal"], pd.read_csv(shared_data / "swordfish_index.csv")["nominal"])


def test_haddons_year_effects_to_the_printed_digits(shared_data):
    """Printed in M. Haddon's R package cede."""
    data = pd.read_csv(shared_data / "sps_trawl_haddon.csv")
    data["DepCat"] = np.trunc(data["Depth"] / 25) * 25
    factors = ["Year", "Zone", "Vessel", "Month", "DayNight", "DepCat"]
    fit = pg.fit(f"log(catch_kg/Effort) ~ {' + '.join(factors)}", data, factors=factors)
    table = pg.index(fit, "Year", relative_to=2003).table
    corrected = table["estimate"] * np.exp(table["log_se"] ** 2 / 2)
    index = [1.0803147, 1.5644932, 1.3154374, 1.0665040, 0.8715249, 0.8105254]
    index += [0.8031273, 0.8000413, 0.7449298, 0.9594120, 0.9162404, 1.0674496]
    se = [0, 0.03629678, 0.03897411, 0.04084128, 0.04691162, 0.04604055]
    se += [0.05183217, 0.05697959, 0.05168512, 0.04872046, 0.04669282, 0.04877541]
    assert_allclose(corrected / corrected.mean(), index, rtol=0, atol=5e-8)
    assert_allclose(table["log_se"], se, rtol=0, atol=5e-9)
    assert fit.deviance == pytest.approx(11115.70, abs=5e-3)
