"""Describes the keys of one of the schema's tables as a user writes them: what each takes, its default, its meaning."""

import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pdoc.doc_ast import walk_tree
from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from dashcore.net.protocols import PROTOCOLS as HTTP_VERSIONS
from origin.titles.title import BUILT_IN
from testbed.planning.kinds import KINDS, cache_kinds
from testbed.roles import ROLES
from testbed.scenario import values
from testbed.scenario.behaviour import Gap, Limit
from testbed.scenario.cache import CacheSection
from testbed.scenario.catalogue import Catalogue
from testbed.scenario.clients import ClientSection
from testbed.scenario.links import AqmName
from testbed.scenario.protocols import PROTOCOLS
from testbed.scenario.schema import Scenario
from testbed.scenario.study_file import Table
from testbed.scenario.toml_text import toml_value
from testbed.scenario.topology import CongestionControl, NodeSection, TopologySection
from testbed.scenario.traffic import TrafficSection
from testbed.scenario.values import Section
from testbed.scenario.videos import DescribedVideo
from testbed.scenario.watch import FeedWatch, Retention, Watch
from topologies.aqm import AQMS, DROP_TAIL

REQUIRED = "required"
_LEFT_OUT = re.compile(r" Left out, it is (.*)\.$")
"""The last sentence of a docstring may describe a default that is computed."""


class Row(NamedTuple):
    """One key, in Markdown."""

    key: str
    takes: str
    default: str
    meaning: str


def as_typed(value: Any) -> str:
    return f"`{toml_value(value)}`"


def _choices(names: Iterable[str]) -> list[str]:
    return [as_typed(name) for name in names]


_WORDS_OF_TYPES: Sequence[tuple[Any, list[str]]] = [
    (bool, ["`true`", "`false`"]),
    (int, ["a whole number"]),
    (float, ["a number"]),
    (str, ["a text"]),
    (Table, ["a table"]),
    (values.Rate, ["a rate"]),
    (values.RateOrZero, ["a rate", "zero"]),
    (values.Time, ["a time"]),
    (values.Size, ["a size"]),
    (values.Share, ["a share"]),
    (values.Queue, ['`"auto"`', "a size", 'a count like `"100 packets"`']),
    (values.Capacity, ["a size", 'a count like `"10 segments"`']),
    (values.Span, ["a time", 'a count like `"2 segments"`']),
    (values.Buffer, ['`"auto"`', "a time", 'a count like `"10 segments"`']),
    (values.FilePath, ["a path"]),
    (values.TraceFiles, ["a folder", "a list of files and folders"]),
    (values.Plugin, ["an algorithm"]),
    (values.Options, ["options"]),
    (values.Name, ["a name"]),
    (CongestionControl, ["a name"]),
    (AqmName, _choices([DROP_TAIL, *AQMS])),
]
_TYPES_WHOSE_NUMBER_IS_A_TIME = (Gap, Limit, Watch, FeedWatch)
_ROLES = _choices(role for role in ROLES.built_in if ROLES.find(role).assignable and not ROLES.find(role).watches)
_VIDEO = "[a table](#video)"
_WORDS_OF_KEYS: Mapping[tuple[type[Section], str], list[str]] = {
    (Scenario, "video"): [*_choices(BUILT_IN), "a path", _VIDEO],
    (ClientSection, "video"): ["a name", "a path", _VIDEO],
    (Catalogue, "videos"): ["a list of [videos](#video)", "a folder"],
    (DescribedVideo, "title"): ["a name", "a path"],
    (TopologySection, "kind"): _choices(KINDS.built_in),
    (TopologySection, "role"): ["a [node's role](#nodes)"],
    (NodeSection, "role"): _ROLES,
    (CacheSection, "kind"): _choices(kind for kind, _ in cache_kinds()),
    (CacheSection, "model"): ["a name", "a path"],
    (ClientSection, "http"): _choices(HTTP_VERSIONS),
    (TrafficSection, "protocol"): _choices(PROTOCOLS),
    (Retention, "retention"): ["a path", "a list of points"],
}
"""The keys whose type is plain text, which a check then narrows."""


def owner_of(section: type[Section], key: str) -> type[Section]:
    """Returns the class that declares a key, which may be a base of this one."""
    return next(each for each in section.__mro__ if key in inspect.get_annotations(each))


def _either(alternatives: Sequence[str]) -> str:
    """Joins the alternatives. A list comes last, so that the others are not read as its entries."""
    *others, last = sorted(alternatives, key=lambda words: words.startswith("a list"))
    if not others:
        return last
    return f"{', '.join(others)} or {last}"


def _plural(words: str) -> str:
    """Turns "a rate" into "rates", and "[a table](#links)" into "[tables](#links)". A literal value stays as it is."""
    return re.sub(r"^(\[?)an? (whole number|\w+)", r"\1\2s", words)


def _alternatives(hint: Any, links: Mapping[type[Section], str]) -> list[str]:
    """Returns the forms that a value of this type may have. `links` has the words for each table."""
    for known, words in _WORDS_OF_TYPES:
        if hint == known:
            return words
    origin = get_origin(hint)
    arguments = get_args(hint)
    if hint in _TYPES_WHOSE_NUMBER_IS_A_TIME:
        return ["a time" if each == "a number" else each for each in _alternatives(arguments[0], links)]
    if origin is Annotated:
        return _alternatives(arguments[0], links)
    if origin is Literal:
        return _choices(arguments)
    if origin in (Union, UnionType):
        return [words for each in arguments if each is not NoneType for words in _alternatives(each, links)]
    if origin in (list, dict):
        entries = _either([_plural(each) for each in _alternatives(arguments[-1], links)])
        return [f"a list of {entries}" if origin is list else f"{entries} by name"]
    return [links[hint]]


def _bounds(field: FieldInfo, takes: str) -> str:
    """Returns the words that follow what a key takes, such as " from 0 to 1"."""
    bounds = {}
    for constraint in field.metadata:
        for name in "ge", "gt", "le", "min_length", "max_length":
            if hasattr(constraint, name):
                bounds[name] = getattr(constraint, name)
    match bounds:
        case {"ge": least, "le": most}:
            return f" from {least:,} to {most:,}"
        case {"gt": least, "le": most}:
            return f" above {least:,}, up to {most:,}"
        case {"ge": least}:
            return f", {least:,} or more"
        case {"max_length": most} if takes.startswith("a list") and most != bounds.get("min_length"):
            return f", up to {most:,}"
    return ""


def _default(field: FieldInfo, hint: Any) -> str:
    """Returns a key's default as it would be typed, or nothing if that is empty."""
    if field.is_required():
        return REQUIRED
    default = field.get_default(call_default_factory=True)
    if isinstance(default, Section) and not default.model_fields_set:
        return ""
    value = TypeAdapter(hint).dump_python(default, exclude_defaults=True)
    if value in (None, "", [], {}):
        return ""
    return as_typed(value)


def row_of(section: type[Section], key: str, links: Mapping[type[Section], str]) -> Row:
    """Describes one key. It raises ValueError if the key has no docstring."""
    owner = owner_of(section, key)
    hint = inspect.get_annotations(owner)[key]
    field = section.model_fields[key]
    meaning = " ".join(walk_tree(owner).var_docstrings.get(key, "").split())
    if not meaning:
        raise ValueError(f"{owner.__name__}.{key} needs a docstring, which is its meaning in the manual")
    takes = _either(_WORDS_OF_KEYS.get((owner, key)) or _alternatives(hint, links))
    computed = _LEFT_OUT.search(meaning)
    return Row(
        key=f"`{key}`",
        takes=takes + _bounds(field, takes),
        default=computed[1] if computed else _default(field, hint),
        meaning=_LEFT_OUT.sub("", meaning),
    )
