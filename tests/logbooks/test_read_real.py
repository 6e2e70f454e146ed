"""Real files, against pandas where they are clean and their known readings where they are not."""

import pandas as pd
import pytest

from pyglmmtmb.errors import DataWarning
from pyglmmtmb.logbooks import read_logbook, reading_notes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["swordfish_longline_za", "sps_trawl_haddon", "pcod_survey_qcs", "fineroot"]
)
def test_clean_files_read_as_in_pandas(shared_data, name):
    path = shared_data / f"{name}.csv"
    # pandas 2 may round a number's last bits otherwise.
    pd.testing.assert_frame_equal(read_logbook(path), pd.read_csv(path), rtol=1e-12, atol=0)


def test_urchin(shared_data):
    with pytest.warns(DataWarning, match="#¡DIV/0!"):
        data = read_logbook(shared_data / "messy" / "urchin_semicolon_latin1.csv")
    assert (len(data), data.CPUE.isna().sum(), data.CAPTURA.sum()) == (2603, 1841, 22_817_753)
    assert data.CPUE.dtype == float


def test_albion(shared_data):
    with pytest.warns(DataWarning, match="Statweek"):
        data = read_logbook(shared_data / "messy" / "albion_2011_subtotals_cr.csv")
    assert (len(data), data.Catch.sum(), data.Date[0]) == (176, 1848, pd.Timestamp(2011, 4, 1))
    assert reading_notes(data).set_index("kind")["count"]["total row"] == 30


def test_puget(shared_data):
    with pytest.warns(DataWarning, match="stacked"):
        data = read_logbook(shared_data / "messy" / "puget_sport_1938_1942.xlsx")
    assert len(data) == 41
    assert data.sheet.unique().tolist() == ["1938", "1939", "1940", "1941", "1942"]
    assert data.red_snapper.dtype == float


@pytest.mark.filterwarnings("error")
def test_ocean_perch(shared_data):
    data = read_logbook(shared_data / "ocean_perch_goa.rda")
    assert len(data) == 4475
    assert data.juvenile_POP_CPUE.dtype == float
