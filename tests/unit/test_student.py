import math

import pandas as pd
import pytest
from scipy import stats

from testbed.analysis.estimates import half_width
from testbed.analysis.student import critical_value


@pytest.mark.parametrize("level", [0.1, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999])
def test_critical_values_are_scipys(level):
    degrees = [*range(1, 130), 499, 1000, 9999, 100_000]
    ours = [critical_value(each, level) for each in degrees]
    assert ours == pytest.approx(list(stats.t.ppf((1 + level) / 2, degrees)), rel=1e-10)


def test_each_group_gets_the_interval_of_its_own_count():
    groups = ["two", "one", "none", "ten"]
    widths = half_width(pd.Series(2.0, groups), pd.Series([2, 1, 0, 10], groups))
    expected = {"two": 12.706205 * 2 / 2**0.5, "one": math.nan, "none": math.nan, "ten": 2.262157 * 2 / 10**0.5}
    assert widths.to_dict() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("degrees, level", [(2.5, 0.95), (3, 1), (3, 95)])
def test_what_the_sum_cannot_give_is_refused(degrees, level):
    with pytest.raises(ValueError, match="no critical value"):
        critical_value(degrees, level)
