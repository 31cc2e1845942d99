"""A process that simulates one run after another (`python -m testbed.backends.sim.worker`).

multiprocessing would run the user's script again in each worker, which a script that calls `testbed.run` cannot bear.
Pickled runs arrive on its input and their outcomes leave on its output. What plug-ins print goes to standard error.
"""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, NoReturn

from dashcore.collector import collecting_rarely
from dashcore.plugins import output, stuck
from testbed.backends import Outcome


def _listen(source: IO[bytes], runs: "queue.SimpleQueue[bytes]") -> NoReturn:
    """Queues the runs that arrive. The input closes when the harness ends in whatever way, and then so do we."""
    try:
        while True:
            runs.put(pickle.load(source))
    finally:
        os._exit(0)


def main() -> None:
    # The pipes to the harness move to new descriptors, out of the reach of a plug-in that reads or prints.
    source = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.path[:] = pickle.load(source)
    output.refuse_breakpoints()
    # Imported only here, so that its libraries are found along the harness's sys.path.
    from testbed.backends.sim.world import simulate

    def answer(outcome: Outcome, last: bool = False) -> None:
        """Sends an outcome to the harness. `last` says that this process is about to end."""
        answers.write(pickle.dumps((outcome, last)))
        answers.flush()

    def give_up(message: str) -> NoReturn:
        answer(Outcome(message), last=True)
        os._exit(1)

    runs = queue.SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=[source, runs], daemon=True).start()
    gc.freeze()
    with stuck.watching(give_up), collecting_rarely():
        while True:
            deployment, folder = pickle.loads(runs.get())
            answer(simulate(deployment, folder))


if __name__ == "__main__":
    main()
