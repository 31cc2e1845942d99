"""The script that `benchmarks.instructions` starts, with the checkout to be measured on its path.

    record SCENARIO...   does `testbed run` on each file, and keeps the deployment that the simulator was given.
    replay SCENARIO...   simulates each deployment again, and makes its CSV files again. This is done under Valgrind.

A whole command cannot be counted: its worker is killed before Valgrind has written the count, and its harness does the
more work the longer it has to wait.
"""

import contextlib
import gc
import os
import pickle
import sys
import tempfile
from pathlib import Path
from unittest import mock

from testbed.backends.sim.backend import SimBackend
from testbed.backends.sim.world import simulate
from testbed.cli import main as testbed_command
from testbed.cli.running import report_on


def _record(scenario: Path) -> None:
    arguments = ["run", str(scenario), "--backend", "sim", "--no-report", "--out", str(scenario.with_suffix(""))]
    with mock.patch.object(SimBackend, "execute", autospec=True, side_effect=SimBackend.execute) as execute:
        testbed_command(arguments, standalone_mode=False)
    _, deployment, *_ = execute.call_args.args
    scenario.with_suffix(".pickle").write_bytes(pickle.dumps(deployment))


def _replay(scenario: Path) -> None:
    deployment = pickle.loads(scenario.with_suffix(".pickle").read_bytes())
    outcome = simulate(deployment, Path(tempfile.mkdtemp(dir=scenario.parent)))
    if outcome.failure:
        raise RuntimeError(outcome.failure)
    results = scenario.with_suffix("")
    with contextlib.redirect_stdout(sys.stderr):
        report_on({scenario.stem: results}, results, page=False)


def _replay_in_children(scenarios: list[Path]) -> None:
    """Prints the id of each scenario's process. They are forked, so that all counts include the very same start-up."""
    # Whether a collection falls into a short run is a matter of chance, and the product has them rarely.
    gc.disable()
    _replay(scenarios[0])  # This loads what is imported on first use.
    for scenario in scenarios:
        child = os.fork()
        if not child:
            _replay(scenario)
            os._exit(0)
        _, status = os.waitpid(child, 0)
        if status:
            sys.exit(f"{scenario} failed")
        print(child, flush=True)


def main() -> None:
    step, *names = sys.argv[1:]
    scenarios = [Path(name) for name in names]
    if step == "record":
        for scenario in scenarios:
            _record(scenario)
    else:
        _replay_in_children(scenarios)


if __name__ == "__main__":
    main()
