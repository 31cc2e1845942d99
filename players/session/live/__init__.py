"""Playing a live stream. Stream time is the origin's time of day at which a moment of the video was recorded."""
