"""The playback buffer. Once it plays, it is described by the time at which it will run empty, and needs no timer."""


class Buffer:
    """Seconds of media that have arrived and not been played. Once started, it plays whenever it holds any."""

    def __init__(self) -> None:
        self.started = False
        self._held_s = 0.0  # Its level until it starts.
        self.empty_at_s = 0.0
        """When it runs empty unless more arrives. During a stall, that is when the stall began."""
        self.rate = 1.0
        """Seconds of media that are played each second."""

    def level_s(self, now_s: float) -> float:
        if not self.started:
            return self._held_s
        if now_s >= self.empty_at_s:
            return 0.0
        return (self.empty_at_s - now_s) * self.rate

    def start(self, now_s: float) -> None:
        self.started = True
        self.empty_at_s = now_s + self._held_s

    def set_rate(self, now_s: float, rate: float) -> None:
        if self.empty_at_s > now_s:
            self.empty_at_s = now_s + self.level_s(now_s) / rate
        self.rate = rate

    def add(self, now_s: float, media_s: float) -> float:
        """Adds media that have arrived. Returns the length of the stall that this ends, or 0."""
        if not self.started:
            self._held_s += media_s
            return 0.0
        if media_s <= 0:
            return 0.0
        stall_s = 0.0
        if now_s > self.empty_at_s:
            stall_s = now_s - self.empty_at_s
        self.empty_at_s += stall_s + media_s / self.rate
        return stall_s
