"""A backend states that a run failed for its deadline, and states that of no other failure."""

import contextlib

import pytest

from testbed.backends.local import create_backend
from testbed.running.pacing import samples
from testbed.study import scenario_study
from tests.commands import scenario

FAILING_POLICY = """
from cache_node.prefetch.basic import Basic

class Failing(Basic):
    def plan(self, session):
        raise ValueError("the solver had not finished at the deadline")
"""

BACKENDS = [
    pytest.param("sim", "real", id="sim"),
    pytest.param("mininet", "real", marks=pytest.mark.mininet, id="real clock"),
    pytest.param("mininet", "virtual", marks=pytest.mark.virtual, id="virtual clock"),
]


def outcome_of(folder, text, name, clock="real"):
    """Carries out one run of a small scenario with these keys."""
    deployment = samples(scenario_study(str(scenario(folder, text)), {}))[0]
    (folder / "run").mkdir()
    with contextlib.closing(create_backend(name, clock)) as backend:
        return backend.execute(deployment, 1, folder / "run")


@pytest.mark.parametrize(("name", "clock"), BACKENDS)
def test_viewers_who_still_play_at_the_deadline_are_the_stated_cause(tmp_path, name, clock):
    outcome = outcome_of(tmp_path, "deadline = '2s'", name, clock)
    assert outcome.failure == "client1 had not finished at the deadline of 2 s; the key deadline sets it"
    assert outcome.missed_deadline is True


def test_a_run_that_finishes_missed_no_deadline(tmp_path):
    outcome = outcome_of(tmp_path, "", "sim")
    assert outcome.failure == ""
    assert outcome.missed_deadline is False


def test_another_failure_in_the_same_words_is_no_missed_deadline(tmp_path):
    (tmp_path / "failing.py").write_text(FAILING_POLICY)
    outcome = outcome_of(tmp_path, "cache.prefetch = 'failing.py:Failing'", "sim")
    assert "had not finished at the deadline" in outcome.failure
    assert outcome.missed_deadline is False
