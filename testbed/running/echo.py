"""Shows on the terminal what the nodes of a run print, as it reaches the run's folder.

Over SSH and on a Dask cluster, that is only once the run has ended.
"""

import contextlib
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

_POLL_S = 0.2


@contextlib.contextmanager
def echoing(folder: Path) -> Iterator[None]:
    """Prints each new line of the folder's .log files, after its node's name, for as long as the block runs."""
    shown_bytes: Counter[Path] = Counter()
    over = threading.Event()

    def show() -> None:
        for path in sorted(folder.glob("*.log")):
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.seek(shown_bytes[path])
                for line in file:
                    if line.endswith(b"\n") or over.is_set():
                        shown_bytes[path] += len(line)
                        node = path.name.partition(".")[0]
                        print(f"[{node}] {line.decode(errors='replace').rstrip()}", flush=True)

    def follow() -> None:
        while not over.wait(_POLL_S):
            show()

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        over.set()
        follower.join()
        show()
        sys.stdout.flush()
