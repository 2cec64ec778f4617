"""Codes find their people, or the join is refused."""

import numpy as np
import pandas as pd
import pytest

from calmatch import CalmatchError, DataWarning
from calmatch._inputs.codes import read_codes

DATA = pd.DataFrame({"id": [1, 2, 3, 4, 5], "age": [50, 50, 61, 70, 44]})
CLAIMS = pd.DataFrame({"id": [1, 3, 4], "code": ["I50", "E11", "I50"]})
# E11 and I50, for each person.
WANTED = [[0, 1], [0, 0], [1, 0], [0, 1], [0, 0]]
PADDED = [f"{k:05}" for k in range(1, 6)]


@pytest.mark.parametrize(
    ("claims", "data", "words"),
    [
        (CLAIMS[["code", "id"]], DATA, "'id' in the codes is 'id' in the data"),
        (CLAIMS.rename(columns={"id": "ID"}), DATA, "'ID' in the codes is 'id' in the data"),
        (CLAIMS, DATA.set_index("id"), "'id' in the codes is 'id' in the data"),
        (CLAIMS, DATA.assign(code="none"), "'id' in the codes is 'id' in the data"),
        (CLAIMS, DATA.assign(id=PADDED), "'id' in the codes is 'id' in the data"),
        (CLAIMS.assign(id=CLAIMS.id - 1), DATA[["age"]], "'id' in the codes is the index"),
        (pd.DataFrame(WANTED, columns=["E11", "I50"]), DATA, "by position"),
    ],
)
def test_a_sure_join_is_made_and_named(claims, data, words):
    codes = read_codes(claims, data)
    np.testing.assert_array_equal(codes.matrix.toarray(), WANTED)
    assert codes.join.startswith(words)


def test_ids_with_leading_zeros_in_a_file(tmp_path):
    CLAIMS.assign(id=["00001", "00003", "00004"]).to_csv(tmp_path / "codes.csv", index=False)
    for data in (DATA, DATA.assign(id=PADDED)):
        matrix = read_codes(tmp_path / "codes.csv", data).matrix
        np.testing.assert_array_equal(matrix.toarray(), WANTED)


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        (CLAIMS.rename(columns={"id": "patid"}), "may mean 'id', which holds 3 of its 3 people"),
        (CLAIMS.assign(id=["3", "03", "4"]), "'3', '03' would be the same.*text_columns"),
        (pd.DataFrame({"icd": [0, 1, 1], "who": [0, 2, 3]}), "shares no column"),
    ],
)
def test_a_doubtful_join_is_refused(claims, message):
    with pytest.raises(CalmatchError, match=message):
        read_codes(claims, DATA)


def test_row_numbers_that_may_start_at_one_are_pointed_out():
    with pytest.warns(DataWarning, match="Row 0 has no code"):
        read_codes(CLAIMS, DATA[["age"]])
