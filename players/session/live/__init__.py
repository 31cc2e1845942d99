"""Playing a live stream.

"Stream time" is the origin's time of day at which a moment of the video was recorded. The "edge" is the stream time
that is being recorded at this moment, and the latency is how far behind the edge the viewer is.

    session     which segment comes next and when: joining, waiting, and jumping over what is lost
    segment     one segment, which may arrive in `chunks`
    playhead    when playback starts, and how fast it goes
    reader      what the manifests list, as read by `dash` or `hls`
"""
