"""A table of sizes with two rungs has three columns, as a request log in LRB's format has."""

import pytest

from dashcore.errors import InputError
from testbed.inspection.files import describe


@pytest.mark.parametrize("header", ["segment,300000,750000", "chunk;300kbit;750kbit", "segment\t300000\t750000"])
def test_a_table_of_two_rungs_is_refused_for_its_own_fault(header, tmp_path):
    separator = next(each for each in ",;\t" if each in header)
    rows = "1,118200,301050\n2,153900,380400\n".replace(",", separator)
    (tmp_path / "sizes.csv").write_text(f"{header}\n{rows}")
    with pytest.raises(InputError, match="how long a segment is") as refusal:
        describe(str(tmp_path / "sizes.csv"), None)
    assert "requests" not in str(refusal.value)
