"""Tells an edit of a plug-in from any other change between a folder's runs and a study.

A fingerprint changes with either. But a run's record has its settings and the digests of its data files, so if those
are all as they were, it is the plug-in's code that has changed.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dashcore.digests import digest_of
from dashcore.plugins.names import STORED_CLASS, label_of, plugin_file
from testbed.folder.differences import dropped_value
from testbed.folder.resolved import settings_of
from testbed.folder.result_folder import Scenarios
from testbed.folder.run_record import RunRecord
from testbed.running.inputs import input_digests, named_paths
from testbed.running.provenance import INPUTS, plugins_of


def plugin_files_in(scenario: Mapping[str, Any]) -> list[str]:
    """Returns the names of those plug-ins whose code is a part of the scenario's fingerprint."""
    return [each.text for each in plugins_of(scenario) if plugin_file(each.text)]


def _edited_files(record: RunRecord) -> list[str]:
    """Returns the files that a run's plug-ins read, and that have another content today."""
    files = record.code["files"] if record.code else {}
    return [path for path, digest in files.items() if digest_of(path) not in (digest, None)]


def edited(records: Sequence[RunRecord]) -> list[str]:
    """Names what was edited since these runs were made: the files if those are known, and else the plug-ins."""
    names = [path for record in records for path in _edited_files(record)]
    if not names:
        names = [label_of(name) for record in records for name in plugin_files_in(record.scenario)]
    return list(dict.fromkeys(names))


def _is_surely_unedited(plugin: str, record: RunRecord, present_names: set[str]) -> bool:
    """Tells whether a run's plug-in is known to be as it was. A file that the same process wrote has no digest."""
    file = plugin_file(plugin)
    if not file or file.name.endswith(STORED_CLASS):
        # The name of a stored class holds a digest of its code.
        return not file or plugin in present_names
    has_digest = record.code is not None and str(file.resolve()) in record.code["files"]
    return has_digest and plugin in present_names and not _edited_files(record)


def _may_ask_for_another_eviction(records: Iterable[RunRecord], scenarios: Scenarios) -> bool:
    """Tells whether a run's prefetch policy may have been edited, and so have chosen another eviction rule."""
    names = {name for scenario in scenarios for name in plugin_files_in(scenario)}
    for record in records:
        for plugin in plugins_of(record.scenario):
            if plugin.key == "prefetch" and not _is_surely_unedited(plugin.text, record, names):
                return True
    return False


def _changed_input(records: Iterable[RunRecord], scenarios: Scenarios) -> str | None:
    """Names a data file that one of the runs read, and whose content none of the scenarios has."""
    records = [record for record in records if record.other.get(INPUTS)]
    if not records:
        return None
    digests = {digest for scenario in scenarios for digest in input_digests(scenario).values()}
    for record in records:
        recorded = record.other[INPUTS]
        # The record also has the digests of a stored class's modules, which are code.
        for _, path in named_paths(record.scenario):
            if str(path) in recorded and recorded[str(path)] not in digests:
                return f"the content of {path} has changed"
    return None


def change_beside_plugins(records: Sequence[RunRecord], scenarios: Scenarios) -> str | None:
    """Names a setting or a data file that the runs had and these scenarios lack, if there is one."""
    if not scenarios:
        return None
    records = list({record.point: record for record in records}.values())
    held = [settings_of(record.scenario) for record in records]
    given = [settings_of(scenario) for scenario in scenarios]
    if _may_ask_for_another_eviction(records, scenarios):
        for settings in *held, *given:
            for key in [key for key in settings if key.endswith("cache.eviction")]:
                del settings[key]
    return dropped_value(held, given) or _changed_input(records, scenarios)
