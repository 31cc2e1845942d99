import pandas as pd
import pytest
from scipy import stats

from benchmarks.prefetching.cases import HALVES
from benchmarks.prefetching.pairs import overall

GAPS = [0.1, 0.4, -0.2, 0.3]


@pytest.mark.parametrize("settings", ["a", "abc"])
def test_settings_that_repeat_the_same_draws_do_not_narrow_the_interval(settings):
    index = pd.MultiIndex.from_product([list(settings), range(4)], names=["setting", "draw"])
    low, high = stats.ttest_1samp(GAPS, 0).confidence_interval()
    assert overall(pd.Series(GAPS * len(settings), index)) == pytest.approx(((low + high) / 2, (high - low) / 2))


def test_the_halves_share_no_abr():
    assert set(HALVES["design"].abrs).isdisjoint(HALVES["test"].abrs)
