"""Runs scenarios from Python, and reads their results.

Every process of a run imports this package. So the functions import their bodies only when they are called.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from dashcore.errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.analysis.results import Results

__all__ = ["InputError", "RunError", "load_results", "run"]

_Metrics = Sequence[Callable[[Any], float | None] | str | PathLike[str]]


def run(
    scenario: str | PathLike[str] | Mapping[str, Any],
    *,
    backend: str = "mininet",
    repeats: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    systems: Mapping[str, Mapping[str, Any]] | None = None,
    out: str | PathLike[str] | None = None,
    metrics: _Metrics = (),
    progress: bool = True,
    **flags: Any,
) -> "Results":
    """Runs a scenario, and returns what `load_results` would.

    `scenario` is a built-in name, a path, or a dict with the keys of a scenario file. `set` changes keys, and a list
    there is a sweep. `systems` names what is compared, each with its keys, and the first is the baseline. A policy or
    an ABR may be given as a class. With `out` the runs and their report are kept in that folder; without it they last
    as long as the results do. `metrics` are functions of your own.

    A value of `set` that is itself a list, such as a ladder, goes inside another list. Give a class and not an
    instance, and its arguments as keys like `"cache.prefetch_options.depth"`. Runs take place in other processes, which
    get a copy of the class and of the global variables that it uses, unless you give `backend="sim", debug=True`. Other
    machines need the same version of Python to load that copy. With `out`, the same call resumes.

    With `until={"qoe_lin": 0.05}` it repeats until each paired interval is that narrow, and `repeats` is the cap.

    These flags of `testbed run` are keywords too: `clock`, `speed`, `jobs`, `retries`, `debug`, `decisions`,
    `pcap`, `keep_old_runs`, `inventory`, `trust_new_hosts` and `scheduler`.

    Raises `InputError` for what cannot be run, and `RunError` if a run fails or stays invalid.
    """
    from testbed.running.api import run_study

    overrides = {key: value for key, value in {"repeats": repeats, "seed": seed}.items() if value is not None}
    return run_study(
        scenario,
        settings=set or {},
        overrides=overrides,
        systems=systems,
        out=out,
        metrics=metrics,
        shown=progress,
        flags={"backend": backend, **flags},
    )


def load_results(folder: str | PathLike[str] | Iterable[str | PathLike[str]], metrics: _Metrics = ()) -> "Results":
    """Reads a result folder. Every metric is computed afresh from its logs, and so are your own `metrics`.

    A list of folders is read as one study, with a column `folder`.
    """
    from testbed.analysis import results
    from testbed.folder.naming import by_name

    if isinstance(folder, str | PathLike):
        return results.load_results(folder, metrics)
    return results.load_together(by_name(folder), metrics)
