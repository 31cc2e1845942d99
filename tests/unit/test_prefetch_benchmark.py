import pandas as pd
import pytest
from scipy import stats

from benchmarks.prefetching import cost, policies
from benchmarks.prefetching.cases import HALVES, Case
from benchmarks.prefetching.draws import overall
from benchmarks.prefetching.viewers import run_cases

GAPS = [0.1, 0.4, -0.2, 0.3]


@pytest.mark.parametrize("settings", ["a", "abc"])
def test_settings_that_repeat_the_same_draws_do_not_narrow_the_interval(settings):
    index = pd.MultiIndex.from_product([list(settings), range(4)], names=["setting", "draw"])
    low, high = stats.ttest_1samp(GAPS, 0).confidence_interval()
    assert overall(pd.Series(GAPS * len(settings), index)) == pytest.approx(((low + high) / 2, (high - low) / 2))


def test_a_setting_with_fewer_draws_counts_as_much_as_any_other():
    index = pd.MultiIndex.from_tuples([("a", 0), ("a", 1), ("a", 2), ("b", 0), ("b", 1)], names=["setting", "draw"])
    assert overall(pd.Series([1, 1, 1, 5, 5], index)) == (3, 0)


@pytest.mark.parametrize("name", ["NoRule", "NoLeaving", "NoPooling", "NoRetrying", "RetryingDeep", "_SteadyViewer"])
def test_a_policy_without_a_part_overrides_what_its_base_has(name):
    """Were the base's method renamed, the part would seem to gain nothing."""
    changed = getattr(policies, name)
    (overridden,) = [each for each in vars(changed) if not each.startswith(("__", "_abc"))]
    assert hasattr(changed.__base__, overridden)


def test_a_case_gives_a_row_for_each_abr_under_each_policy():
    scenario = {
        "video": {"ladder": ["1Mbit"], "segment": "2s", "duration": "20s"},
        "cache": {},
        "clients": [{}],
        "sweep": {"clients.abr": ["bba", "benchmarks.prefetching.rules:Lazy"]},
    }
    compared = {name: policies.COMPARED[name] for name in ("none", "all stored")}
    rows = run_cases([Case("plain", 3, scenario)], compared)
    assert rows[["policy", "setting", "draw", "abr", "hit_rate"]].to_numpy().tolist() == [
        ["none", "plain", 3, "bba", 0],
        ["none", "plain", 3, "Lazy", 0],
        ["all stored", "plain", 3, "bba", 100],
        ["all stored", "plain", 3, "Lazy", 100],
    ]


def test_the_methods_whose_cost_is_measured_are_reached():
    assert cost.request_cost_s(sessions=2, share_mbps=6) > 0


def test_the_halves_share_no_abr():
    assert set(HALVES["design"].abrs).isdisjoint(HALVES["test"].abrs)
