"""Shows on the terminal what the nodes of a run print, as it reaches the run's folder."""

import contextlib
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

_LOOK_S = 0.2


@contextlib.contextmanager
def echoing(folder: Path) -> Iterator[None]:
    shown, over = Counter[Path](), threading.Event()

    def show() -> None:
        for path in sorted(folder.glob("*.log")):
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.seek(shown[path])
                for line in file:
                    if line.endswith(b"\n") or over.is_set():
                        shown[path] += len(line)
                        print(f"[{path.name.partition('.')[0]}] {line.decode(errors='replace').rstrip()}", flush=True)

    def follow() -> None:
        while not over.wait(_LOOK_S):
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
