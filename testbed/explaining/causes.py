"""The causes that an explanation can name. Their values are what `--json` prints."""

from enum import StrEnum


class Cause(StrEnum):
    """Why a viewer waited, or had no higher rung."""

    OUTAGE = "outage"
    """A link carried nothing. TCP's silence afterwards counts too."""
    FLOOD = "flood"
    """UDP traffic took a link's rate. TCP's silence afterwards counts too."""
    RATE_FALL = "rate_fall"
    """A link was slower than in the 30 s before the trouble began."""
    TCP_TRAFFIC = "tcp_traffic"
    """Background traffic over TCP competed for a link."""
    OTHER_VIEWERS = "other_viewers"
    """Other viewers' segments competed for a link."""
    PREFETCHES = "prefetches"
    """A cache's prefetches competed for a link."""
    LOSS = "loss"
    """The links had room, but lost packets kept TCP from using it."""
    LONG_PATH = "long_path"
    """The links had room, but the round trips kept TCP from using it."""
    SLOW_LINK = "slow_link"
    """A link's usual rate is too low for the lowest rung or, while playing, for the next one.

    In start-up or after a seek, it means that this rate set the wait.
    """
    SERVER_CHANGE = "server_change"
    """The viewer's server stopped answering, and the viewer turned to another."""
    SERVER_DOWN = "server_down"
    """A server that the request needed had crashed, or had yet to start."""
    MOVE = "move"
    """A move cost its outage, and the part of a download that it threw away."""
    UNKNOWN = "unknown"
    """The logs cannot tell. So it is for a varying link in a folder of release 0.2 or earlier, which kept no rates."""

    # Only of a wait.
    RUNG_TOO_HIGH = "rung_too_high"
    """The rung would have been late even alone on the links, at their usual rates. The lowest would not."""
    SMALL_BUFFER = "small_buffer"
    """Segments came faster than they play, but the buffer did not cover one download, as close to a live edge."""

    # Only of a rung.
    TOP_RUNG = "top_rung"
    """There is no higher rung."""
    FIXED_RUNG = "fixed_rung"
    """The ABR is `fixed`."""
    FIRST_SEGMENT = "first_segment"
    """The ABR had measured nothing yet."""
    SUBSTITUTED = "substituted"
    """The cache sent another rung than was asked for."""
    ABR_CHOICE = "abr_choice"
    """The throughput allowed a higher rung, and the ABR did not take it."""
