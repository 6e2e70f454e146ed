"""However a model is written, its index finds the simulated trend or says why it may not."""

import pandas as pd
import pytest

from pyglmmtmb.fitting.parallel import Batch
from tests.indices.fisheries import outcome


def test_no_index_is_wrong_in_silence():
    table = pd.DataFrame(map(outcome, range(30)))
    assert table.query("wrong and not flagged").empty
    assert table["wrong"].sum() >= 3
    assert table.query("sound")["flagged"].sum() <= 1


@pytest.mark.study
def test_a_thousand_fisheries():
    table = pd.DataFrame(Batch().map(outcome, list(range(1000, 2000)), "Fisheries"))
    print(table.groupby(["sound", "wrong", "flagged"]).size())
    print(table.query("wrong != flagged and (wrong or sound)").to_string())
    assert table.query("wrong and not flagged").empty
    assert table.query("sound")["flagged"].mean() <= 0.05
