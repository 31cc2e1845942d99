"""The servers that one viewer may ask, and which of them it asks next.

A pathway is one way to the same content. In a run it is one of the viewer's servers, under its node's name. For a
player that runs alone it is a BaseURL or a backup variant of the manifest. One `Pathways` outlives the viewer's titles.

A request goes to the first pathway in the order of preference that is not shunned. A pathway is shunned once another
has delivered what it did not, so a fault that all share, such as an outage of the viewer's own link, shuns none.

The viewers of an edge group have no preference. They move to the next edge when a request fails, and stay there.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple
from urllib.parse import quote, urlencode, urlsplit

from dashcore import events
from dashcore.clock import Clock
from dashcore.fetch import split_url
from players.session.settings import PlayerSettings
from players.session.silence import SilenceLimit

PREFERRED = "it is preferred"
"""The cause of a change of server that no failure has forced."""
_FIRST_SHUN_S = 30.0
"""This is our choice. It doubles with each failure in a row."""
_MAX_SHUN_S = 300.0
"""For so long hls.js shuns a pathway."""
_TRANSFERS_AVERAGED = 4
"""dash.js reports to a steering server the mean of so many."""


class _Shunning(NamedTuple):
    """For how long a pathway is avoided, and when it may be tried again."""

    duration_s: float
    until_s: float


class _Clone(NamedTuple):
    """A pathway that a steering server has made from another (PATHWAY-CLONES)."""

    base: str
    host: str
    parameters: Mapping[str, str]

    def rewrite(self, url: str) -> str:
        """Returns a URL of the base pathway with this one's host and parameters. The port stays."""
        parts = urlsplit(url)
        if self.host:
            parts = parts._replace(netloc=f"{self.host}:{parts.port}" if parts.port else self.host)
        if self.parameters:
            # The rest of the query is kept as it is written, since it may be signed.
            kept = [each for each in parts.query.split("&") if each and each.partition("=")[0] not in self.parameters]
            parts = parts._replace(query="&".join([*kept, urlencode(self.parameters, quote_via=quote)]))
        return parts.geturl()


def _host_of(site: str) -> str:
    return site.partition("://")[2]


class Pathways:
    """One viewer's order of preference among its servers, and what it has found out about each."""

    def __init__(self, settings: PlayerSettings, clock: Clock, log: events.Log) -> None:
        self._clock = clock
        self._log = log
        sites = [split_url(settings.url)[0], *settings.other_sites]
        names = settings.server_names or [_host_of(site) for site in sites]
        self.sites = dict(zip(names, sites, strict=True))
        """The viewer's own servers by name, each as "http://host:port"."""
        self._names_by_site = {site: name for name, site in self.sites.items()}
        self.are_given = bool(settings.server_names or settings.other_sites)
        """Whether a run has given the viewer its servers. A manifest then adds none."""
        self._order = list(self.sites) if self.are_given else []
        self.current = names[0]
        """The pathway that delivered last, or else the first."""
        self.rotates = settings.in_edge_group and len(sites) > 1
        """Whether they are the edges of a group. It then knows only the present one, until that fails."""
        self._has_pathway = False
        """Whether any has answered. Until then a player that runs alone has asked only the manifest's host."""
        self.silence = SilenceLimit()
        self._shunned: dict[str, _Shunning] = {}
        self._shun_s: float | None = None
        self._clones: dict[str, _Clone] = {}
        self._used: dict[str, None] = {}
        self._throughputs_bps: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_TRANSFERS_AVERAGED))

    # For steering and for moves.

    def prefer(self, names: Iterable[str], shun_s: float | None = None) -> None:
        """Puts these pathways first, from the next request on. The others follow, and unknown names do no harm.

        With `shun_s`, a pathway that fails is from now on shunned for that long, as DASH's steering asks.
        """
        self._order = list(dict.fromkeys([*names, *self._order]))
        self._shun_s = shun_s

    def start_with(self, names: Iterable[str]) -> None:
        """Takes a manifest's default pathways, unless the viewer has an order of preference."""
        self._order = self._order or list(names)

    def rotate(self) -> None:
        """Makes the next edge of the group the present one."""
        self._order.append(self._order.pop(0))
        self.current = self._order[0]

    def move(self, names: Sequence[str] | None) -> None:
        """Gives the viewer these servers and no others, as it is at a new place. With None it keeps those that it has.

        What failed at the old place is forgotten.
        """
        self._order = list(names or self._order)
        self._shunned.clear()

    def clone(self, base: str, name: str, host: str = "", parameters: Mapping[str, str] | None = None) -> None:
        """Adds a pathway whose URLs are those of `base`, with another host and further parameters in their query."""
        if name not in self.sites:
            self._clones[name] = _Clone(base, host, parameters or {})

    def take_used(self) -> list[str]:
        """Returns the pathways that have delivered media since the last call, or else the current one."""
        used = list(self._used) or [self.current]
        self._used.clear()
        return used

    def throughput_bps(self, name: str) -> float | None:
        """Returns the mean throughput of a pathway's latest video segments, if it has delivered any."""
        samples = self._throughputs_bps.get(name)
        return fmean(samples) if samples else None

    # For requests.

    def server_of(self, url: str) -> str:
        """Returns what results call the server of a URL: its node's name, or else its host."""
        site = split_url(url)[0]
        return self._names_by_site.get(site) or _host_of(site)

    def is_own(self, url: str) -> bool:
        """Tells whether a URL leads to one of the servers that a run has given the viewer."""
        return self.are_given and split_url(url)[0] in self._names_by_site

    def urls_of(self, url: str) -> dict[str, str]:
        """Returns by pathway a URL of one of the viewer's own servers as it is at each of them."""
        target = split_url(url)[1]
        if self.rotates or len(self._order) == 1:
            return {self._order[0]: self.sites[self._order[0]] + target}
        urls = self.with_clones({name: site + target for name, site in self.sites.items()})
        return {name: urls[name] for name in self._order if name in urls and self.is_own(urls[name])}

    def with_clones(self, urls: Mapping[str, str]) -> dict[str, str]:
        """Adds the clones' URLs to those that one file has on the pathways."""
        found = dict(urls)
        for name, clone in self._clones.items():
            if clone.base in found:
                found.setdefault(name, clone.rewrite(found[clone.base]))
        return found

    def as_cloned(self, name: str, url: str) -> str:
        """Returns a URL from a playlist of this pathway as it is to be asked for, which differs only for a clone."""
        return self._clones[name].rewrite(url) if name in self._clones else url

    def ranked(self, names: Iterable[str], may_return: bool = False) -> list[str]:
        """Returns these pathways in the order in which to try them, which has the shunned ones last.

        With `may_return`, one whose time of shunning is over has its old place.
        """

        def rank(name: str) -> tuple[bool, int]:
            is_avoided = self.is_shunned(name) and not (may_return and self.is_due(name))
            return is_avoided, self._order.index(name) if name in self._order else len(self._order)

        return sorted(names, key=rank)

    def is_shunned(self, name: str) -> bool:
        """Tells whether a pathway has failed, and has delivered nothing since."""
        return name in self._shunned

    def is_due(self, name: str) -> bool:
        """Tells whether a pathway is not shunned, or has been for long enough."""
        return name not in self._shunned or self._clock.now() >= self._shunned[name].until_s

    def shun(self, name: str) -> None:
        """Avoids a pathway for a while. Requests that fail together count as one failure."""
        now_s = self._clock.now()
        earlier = self._shunned.get(name)
        if earlier and now_s < earlier.until_s:
            return
        duration_s = min(2 * earlier.duration_s, _MAX_SHUN_S) if earlier else _FIRST_SHUN_S
        self._shunned[name] = _Shunning(duration_s, now_s + (self._shun_s or duration_s))

    def note_answer(self, name: str, among: Collection[str], cause: str) -> None:
        """Notes that one of these pathways has answered, and logs it if the viewer has thus changed over.

        `cause` says why the current pathway did not, if that was asked.
        """
        is_pathway = name in self.sites if self.are_given else len(among) > 1
        if self.rotates or not (is_pathway or name in self._clones):
            return
        self._shunned.pop(name, None)
        had_pathway = self._has_pathway
        self._has_pathway = True
        # A request may end on the old pathway after the viewer has turned to a new one.
        if name == self.current or (not cause and name != self.ranked(among)[0]):
            return
        # Starting on another pathway than the first is no change. A move leaves a viewer with only the new one.
        has_left_one = (had_pathway or cause) and (self.are_given or self.current in among)
        if has_left_one or (self.are_given and self.current not in among):
            self._log(events.ServerChanged(self._clock.now(), name, cause or PREFERRED))
        self.current = name

    def note_segment(self, name: str, throughput_bps: float | None) -> None:
        """Notes that a pathway has delivered a media segment. One of audio is too short to have a throughput."""
        self._used[name] = None
        if throughput_bps is not None:
            self._throughputs_bps[name].append(throughput_bps)
