"""The soak's measure of memory: the bytes that the daemon has allocated and not freed. Needs glibc 2.33 or later.

Resident size would also count the free space that the allocator keeps after each backlog. That wanders by ten
megabytes, which both fails a sound program and hides a small leak.
"""

from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.rig import ENV, until

WITH_ONE_HEAP = ENV | {"PYTHONMALLOC": "malloc"}
"""Python's small objects then come from the heap that is measured, as numpy's arrays always do."""
HEAP_METER = """
import ctypes, gc, pathlib, threading, time
class _Heap(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in "a b c d mapped e f in_use g h".split()]
def _meter():
    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = _Heap
    while True:
        time.sleep(0.05)
        if pathlib.Path("heap.asked").exists():
            gc.collect()
            heap = mallinfo2()
            pathlib.Path("heap.asked").rename(f"heap.{heap.in_use + heap.mapped}")
threading.Thread(target=_meter, daemon=True).start()
"""
PLANTED_LEAK = """
import groundstation.station.daemon as daemon
_leaked, _deliver = [], daemon.Station._deliver
def _leaking(self, delivery):
    _leaked.append(bytes({bytes_per_scan} * len(delivery.scans)))
    _deliver(self, delivery)
daemon.Station._deliver = _leaking
"""


class Use(NamedTuple):
    heap_mb: float
    resident_mb: float
    handles: int
    """Open files and threads."""


async def use_of(pid: int, folder: Path) -> Use:
    """Of a daemon that runs HEAP_METER in this folder."""
    (folder / "heap.asked").touch()
    [answer] = await until(lambda: [*folder.glob("heap.[0-9]*")], "the daemon to measure its heap")
    answer.unlink()
    process = psutil.Process(pid)
    handles = process.num_fds() + process.num_threads()
    return Use(int(answer.suffix[1:]) / 1e6, process.memory_info().rss / 1e6, handles)
