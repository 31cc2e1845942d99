"""Playing a live stream.

"Stream time" is the origin's time of day at which a moment of the video was recorded. The "edge" is the stream time
that is being recorded at this moment, and the latency is how far behind the edge the viewer is.

    session     which segment comes next: joining, and joining again after a jump
    waiting     what a track does while its next segment is not there
    patience    how long that may last, so that no session hangs
    segment     one segment, which may arrive in `chunks`
    playhead    when playback starts, and how fast it goes
    reader      what the manifests list, as read by `dash` or `hls`
    periods     in DASH: how one MPD goes on from the last
    edge        in DASH: where the edge is, if the stream's clock is wrong
"""
