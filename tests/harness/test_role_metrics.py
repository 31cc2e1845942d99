"""A new role with a metric of its own is one class and one line."""

from dataclasses import dataclass

import testbed
from dashcore import events
from testbed.accounting.metrics import Metric
from testbed.roles import ROLES, Role
from tests.graphs import VIDEO, chain, node


@dataclass(frozen=True)
class Bell(Role):
    """Rings once, and adds that moment to the results."""

    metrics = (Metric("rang_s", "First ring", unit="s", better="lower", decimals=1, meaning="When the bell rang"),)
    at_s: float

    def simulate(self, world):
        world.clock.call_later(self.at_s, lambda: world.log_of(self.host)(events.PlaybackStarted(world.clock.now())))

    @classmethod
    def account(cls, nodes, ledger):
        ledger.totals["rang_s"] = ledger.events(nodes[0]["host"])["PlaybackStarted"][0]["time_s"]


def test_a_roles_own_metric_appears_in_the_means_and_in_the_report(tmp_path, monkeypatch):
    monkeypatch.setitem(ROLES.built_in, "bell", f"{__name__}:Bell")
    topology = chain(node("tower", "bell") | {"role_options": {"at_s": 3.5}})
    # With `debug` the simulator runs in this process, where the role is registered.
    results = testbed.run({"video": VIDEO, "topology": topology}, backend="sim", debug=True, out=tmp_path)
    assert results.means()["rang_s"].tolist() == [3.5]
    assert "rang_s" not in results.segments
    overview = (tmp_path / "report.html").read_text().partition('id="overview"')[2].partition("</table>")[0]
    assert "<th>First ring (s)</th></tr>" in overview
    assert "<td>3.5</td></tr>" in overview
    assert "First ring (s)" in (tmp_path / "figures/metric-rang_s.svg").read_text()
