"""The numbers behind the LFBM paper's tables and figures, on cases small enough to work out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dashcore.units import parse_capacity
from testbed.training import baselines, paper_figures, regression, virtual_hits
from testbed.training.survey import Pair

# Each title has a rung of 1 MB and one of 2 MB, in two segments each.
TITLES = dict.fromkeys("ab", SimpleNamespace(bitrates_bps=[1e6, 2e6], duration_s=8, segment_count=2))


def shares(capacity):
    # By requests for their size, the order after the first period is a0 (4), a1 (3), b0 (1).
    first = [(0, "a", 0)] * 4 + [(0, "a", 1)] * 6 + [(0, "b", 0)]
    second = [(300, "a", 0), (300, "a", 1), (300, "a", 1), (300, "b", 1)]
    requests = [virtual_hits.TitleRequest(*each) for each in second + first]
    return virtual_hits.shares(requests, TITLES, parse_capacity(capacity), warmup_s=300)


@pytest.mark.parametrize("capacity", ["3MB", "4 segments"])
def test_with_more_rungs_of_a_title_stored_real_hits_and_misses_take_the_place_of_virtual_hits(capacity):
    found = shares(capacity)
    assert list(found) == ["real hit", "virtual hit, 1 stored", "miss"]
    assert found.loc[1].tolist() == [25, 75, 0]
    assert found.loc[2].tolist() == [75, 0, 25]


def test_a_period_is_placed_without_knowing_its_own_requests():
    requests = [virtual_hits.TitleRequest(time_s, "a", 0) for time_s in (0, 100, 299, 300)]
    found = virtual_hits.shares(requests, TITLES, parse_capacity("1GB"), warmup_s=0)
    assert found["miss"].tolist() == [75, 75]


def test_each_term_of_the_correlations_is_the_papers(tmp_path, monkeypatch):
    monkeypatch.setattr(paper_figures, "save_figure", lambda figure, path: None)
    pairs = [
        Pair("a", hit=[2 * x, 1 / x, 9, 4, 0.1], miss=[x, 5 - x, 3 * x, 4, 0.1], recent_misses_mbps=[1, 9 - x])
        for x in (1, 2, 3)
    ]
    paper_figures.write_correlations(pairs, tmp_path)
    with_miss = pd.read_csv(tmp_path / "correlations.csv", index_col="feature")["MTP"]
    assert with_miss[["HTP", "SIZ", "mTime", "totalMTP", "maxMTP", "avgMTP"]].tolist() == [1, 1, -1, -1, -1, -1]
    assert with_miss["hTime"] == pytest.approx(-0.9608, abs=1e-4)
    assert with_miss[["RTT", "reqCT"]].isna().all()


@pytest.mark.parametrize("method", ["linear", "lasso", "ridge"])
def test_a_baseline_does_not_suffer_from_a_features_unit(method):
    features = np.random.default_rng(1).normal(size=(200, 2)) * [1e-4, 1e4]
    targets = features @ [1e4, 1e-4]
    model = baselines.fit_baseline(method, features, targets, validation=np.arange(200) >= 150)
    assert model.predict(features) == pytest.approx(targets, abs=0.01)


def test_no_method_learns_from_a_held_out_trace(monkeypatch):
    monkeypatch.setattr(regression, "BASELINES", ["ridge"])
    rates = np.random.default_rng(1).uniform(1, 2, 200)
    # On the fourth trace alone, a miss is faster by 10 Mbit/s.
    pairs = [
        Pair("abcd"[at % 4], [rate, 1, 1, 1, 1], [rate + 10 * (at % 4 == 3), 1, 1, 1, 1], recent_misses_mbps=[])
        for at, rate in enumerate(rates)
    ]
    errors = regression.fit(pairs).errors.set_index("predicts").loc["miss"]
    assert errors[["held_out", "lightgbm_mse", "ridge_mse"]].tolist() == pytest.approx([50, 100, 100], rel=0.01)
