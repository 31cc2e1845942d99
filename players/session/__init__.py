"""Our own player: one viewer's session, from the manifest to the last segment.

From the top down:

    player       loads the manifest, and chooses the kind of session
    on_demand    says which segments a title on demand has; `live/` says the same of a live stream
    session      the loop that both share: wait for room in the buffer, ask the ABR, fetch
    segments     fetches one segment; `adaptation` holds the ABR, and `track` a ladder
    requester    makes one request, with CMCD and `cookies`
    exchange     gets one file: `pathways` orders the viewer's servers, `mirrors` finds the file on each, and
                 `silence` tells a dead server from a slow one
    moves        stands around the fetcher of a viewer who moves, and breaks its requests at each move
    task         runs all the above, which are generators, on a clock and a fetcher
    playback     what the viewer sees of the `buffer`, and when they seek or leave

In a feed each title is such a session, and `players.feed` lets them take turns.
"""
