"""run.json is read and written through one typed record, which loses nothing and makes nothing up."""

import json
from pathlib import Path

import pytest

import testbed
from dashcore.errors import InputError
from testbed.backends import Outcome
from testbed.backends.sim.backend import SimBackend
from testbed.folder.run_record import RunRecord
from tests.graphs import VIDEO

RELEASED = sorted((Path(__file__).parents[1] / "released").rglob("run.json"))
LATE = "client1 had not finished at the deadline of 60 s; the key deadline sets it"


def read_with(folder, **changes):
    (folder / "run.json").write_text(json.dumps(json.loads(RELEASED[0].read_text()) | changes))
    return RunRecord.read(folder)


def test_the_records_of_earlier_releases_keep_their_keys_and_values():
    assert [RunRecord.read(path.parent).as_dict() for path in RELEASED] == [
        json.loads(path.read_text()) for path in RELEASED
    ]


def test_the_message_is_searched_only_if_no_cause_is_stated(tmp_path):
    assert read_with(tmp_path, valid=False, reason=LATE).missed_deadline
    assert not read_with(tmp_path, valid=False, reason=LATE, missed_deadline=False).missed_deadline


def test_the_cause_that_a_backend_states_reaches_the_results(monkeypatch):
    monkeypatch.setattr(SimBackend, "execute", lambda *_: Outcome(failure="other words", missed_deadline=True))
    with pytest.raises(testbed.RunError) as raised:
        testbed.run({"video": VIDEO}, backend="sim", progress=False)
    assert raised.value.results.summary["missed_deadline"].tolist() == [True]


def test_a_record_that_lacks_its_keys_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match="damaged"):
        RunRecord.read(tmp_path)
