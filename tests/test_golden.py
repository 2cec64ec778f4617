import pytest

from tests.reference.families import FAMILIES, compare


@pytest.mark.parametrize("name", FAMILIES)
def test_calmatch_gives_the_numbers_that_r_gave(name, dataframe_regression, file_regression):
    compare(name, "from_calmatch", dataframe_regression, file_regression)
