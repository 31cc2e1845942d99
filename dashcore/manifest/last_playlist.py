"""Places the playlist with which a live stream ends, for a player that has followed the stream.

Some servers turn it into a recording and number its segments anew, which RFC 8216 forbids. So it is matched by the
segments' names, and its numbers are set back to those of the stream. A cache does not do this: it may have missed a
whole broadcast, and so takes numbers that go back for a restart.
"""

import contextlib
from dataclasses import replace

from dashcore.http.urls import meaning_of
from dashcore.manifest.playlist import PlaylistSegments, playlist_of
from dashcore.manifest.window import Restarted, Window

_NAMES_TRIED = 3
"""So many of the earlier playlist's last segments are looked for, as a recording may drop some. It is our choice."""


def _index_of_same(listed: PlaylistSegments, earlier: Window, index: int) -> int | None:
    """Returns where a playlist has one of the earlier window's segments, perhaps with another query."""
    location = earlier[index]
    # Names may repeat, so the one with the same number goes first.
    same_number = earlier.number_of(index) - listed.sequence - 1
    if 0 <= same_number < len(listed) and listed[same_number] == location:
        return same_number
    found = listed.find(location)
    if found is not None:
        return found
    meaning = meaning_of(location.url)
    with_same_path = listed.near(meaning, location.byte_range)
    if len(with_same_path) == 1 == len(earlier.near(meaning, location.byte_range)):
        return with_same_path[0]
    return None


def placed_by_name(listed: PlaylistSegments, earlier: Window) -> Window | None:
    """Returns the playlist placed by a segment that the same rung's earlier window has too, or None if it has none."""
    with_media = [index for index in range(earlier.first, len(earlier)) if not earlier.is_gap(index)]
    for index in reversed(with_media[-_NAMES_TRIED:]):
        same = _index_of_same(listed, earlier, index)
        if same is not None:
            return replace(
                listed.as_window(),
                first=max(index - same, 0),
                first_s=earlier.timeline.start_s(index) - listed.timeline.start_s(same),
                sequence=earlier.number_of(index) - same - 1,
            )
    return None


def _renumbered_by(window: Window) -> int:
    """Returns what has been added to a playlist's own numbers to get those of the stream."""
    playlist = playlist_of(window)
    assert playlist is not None
    return (window.sequence or 0) - playlist.sequence


def last_window(listed: PlaylistSegments, earlier: Window | None, other_rung: Window | None) -> Window:
    """Returns the window of a playlist that has ended. It raises `Restarted` if nothing ties that to the stream."""
    window = listed.as_window()
    if earlier:
        if not listed:
            return replace(earlier, ended=True)
        placed = placed_by_name(listed, earlier)
        if placed:
            return placed
    if other_rung and (shift := _renumbered_by(other_rung)):
        # A server renumbers all of a stream's playlists alike.
        return replace(window, sequence=listed.sequence + shift).beside(other_rung)
    if not earlier:
        return window.beside(other_rung)
    with contextlib.suppress(Restarted):
        following = window.after(earlier, other_rung)
        return replace(following, ended=True)
    if other_rung or (window.dates_s and earlier.dates_s):
        return window.beside(other_rung or earlier)
    raise Restarted("the live stream has restarted: its playlist went back")
