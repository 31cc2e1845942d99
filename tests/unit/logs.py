"""Short logs for the tests of metrics."""

from dashcore.events import SegmentReceived, log_to

LADDER_BPS = [500_000, 2_000_000, 8_000_000]
HIT = "testbed; hit"
PEER = "testbed; hit; detail=peer"
VIRTUAL = "testbed; hit; detail=virtual"
PREFETCHING = "testbed; fwd=uri-miss; collapsed; detail=prefetch"
MISS = "testbed; fwd=uri-miss"


def received(number, time_s=None, rung=0, **fields):
    """Returns the arrival of a segment of 4 s that took 1 s. By default the first arrives at 3 s, and one a second."""
    if time_s is None:
        time_s = number + 2
    segment = SegmentReceived(
        time_s=time_s,
        requested_s=time_s - 1,
        kind="video",
        segment=number,
        rung=rung,
        bitrate_bps=LADDER_BPS[rung],
        size_bytes=1000,
        duration_s=4,
        buffer_s=None,
        cache_status=MISS,
        position_s=4 * (number - 1),
    )
    return segment._replace(**fields)


def write_log(folder, host, *events):
    with (folder / f"{host}.jsonl").open("w") as file:
        log = log_to(file)
        for event in events:
            log(event)
