"""A small process that cleans up after a local Ray, however the command that started it ends.

Ray's own clean-up misses helpers that are still starting. The guardian waits until its standard
input closes, which even SIGKILL brings about, and then ends the processes whose RAY_TMPDIR is
the command's private folder, and removes that folder.
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def guarding(home: str) -> Iterator[None]:
    words = [sys.executable, "-P", __file__, home]
    with subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True):
        yield


def _end_processes(home: str) -> int:
    ended = 0
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("RAY_TMPDIR") == home:
                process.kill()
                ended += 1
    return ended


if __name__ == "__main__":
    sys.stdin.buffer.read()
    for _ in range(100):  # one may have started another in the meantime
        if not _end_processes(sys.argv[1]):
            break
        time.sleep(0.1)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
