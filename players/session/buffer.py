class Buffer:
    """Seconds of media that have arrived and not been played. Once started, it plays whenever it holds any."""

    def __init__(self) -> None:
        self.started = False
        self._held_s = 0.0
        self.empty_at_s = 0.0
        self.rate = 1.0
        """Seconds of media that are played each second."""

    def level_s(self, now_s: float) -> float:
        return max(self.empty_at_s - now_s, 0.0) * self.rate if self.started else self._held_s

    def start(self, now_s: float) -> None:
        self.started = True
        self.empty_at_s = now_s + self._held_s

    def set_rate(self, now_s: float, rate: float) -> None:
        if self.empty_at_s > now_s:
            self.empty_at_s = now_s + self.level_s(now_s) / rate
        self.rate = rate

    def add(self, now_s: float, media_s: float) -> float:
        """Returns the length of the stall that this ends, or 0."""
        if not self.started:
            self._held_s += media_s
            return 0.0
        if media_s <= 0:
            return 0.0
        stall_s = max(now_s - self.empty_at_s, 0.0)
        self.empty_at_s += stall_s + media_s / self.rate
        return stall_s
