"""Standard input as a live source."""

import os
import queue
import threading
import time

from groundstation.common.errors import SourceLost
from groundstation.sources.base import READ_TIMEOUT_S, LiveSource

_MAX_READ_BYTES = 1 << 16


class StdinSource(LiveSource):
    """Read by a thread of its own, as Windows cannot wait on a pipe with a time limit."""

    name = "-"

    def __init__(self) -> None:
        self._blocks: queue.Queue[bytes] = queue.Queue(maxsize=64)
        self._pump: threading.Thread | None = None

    def open(self) -> None:
        if self._pump is None:
            self._pump = threading.Thread(target=self._run, name="stdin", daemon=True)
            self._pump.start()

    def _run(self) -> None:
        ended = False
        while True:
            try:
                block = os.read(0, _MAX_READ_BYTES)
            except OSError:
                block = b""
            if block or not ended:
                self._blocks.put(block)
            ended = not block
            if ended:
                time.sleep(READ_TIMEOUT_S)  # a named pipe gives data again when a new program writes to it

    def read(self) -> bytes:
        try:
            block = self._blocks.get(timeout=READ_TIMEOUT_S)
        except queue.Empty:
            return b""
        finally:
            self.has_more = not self._blocks.empty()
        if not block:
            raise SourceLost("standard input has ended; restart the program that feeds it")
        return block

    def close(self) -> None:
        pass
