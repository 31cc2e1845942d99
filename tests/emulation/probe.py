"""Run on Mininet hosts by the link tests. Prints one line of JSON.

probe.py fetch URL SECONDS      the bytes that arrived in each tenth of a second
probe.py listen SECONDS         the bytes that the host's eth0 saw in each tenth of a second
"""

import json
import socket
import sys
import time
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlsplit


def fetch(url, seconds):
    parts, counts, buffer = urlsplit(url), [0] * round(10 * seconds), bytearray(2**20)
    with socket.create_connection((parts.hostname, parts.port)) as sock:
        sock.sendall(f"GET {parts.path} HTTP/1.0\r\n\r\n".encode())
        start = time.monotonic()
        while (size := sock.recv_into(buffer)) and (tenth := int(10 * (time.monotonic() - start))) < len(counts):
            counts[tenth] += size
    return counts


def listen(seconds):
    def received():
        return int(next(line for line in Path("/proc/net/dev").read_text().splitlines() if "eth0" in line).split()[1])

    start, totals = time.monotonic(), [received()]
    for tenth in range(1, round(10 * seconds) + 1):
        time.sleep(max(start + tenth / 10 - time.monotonic(), 0))
        totals.append(received())
    return [after - before for before, after in pairwise(totals)]


if __name__ == "__main__":
    seconds = float(sys.argv[-1])
    print(json.dumps(fetch(sys.argv[2], seconds) if sys.argv[1] == "fetch" else listen(seconds)))
