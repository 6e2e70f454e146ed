"""The package against the hand-written models of gams.R."""

import pytest

from tests.parity import cases, grid

MODELS = "gams.R"


@pytest.mark.parametrize("case", grid.parameters(cases.GAMS))
def test_the_fit_is_plain_rs(case, reference, record_property):
    grid.assert_parity(case, reference, record_property)
