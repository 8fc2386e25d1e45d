"""Write over copies of a result, stopping at the first file operation, then the second, and so on to the end.

Usage: interrupted.py EARLIER LATER TRIALS kill|interrupt|full links|no-links
"""

import errno
import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

from mevi_fenics.errors import InputError
from mevi_fenics.io import results

earlier, later, trials = map(Path, sys.argv[1:4])
fault, links = sys.argv[4:]
result = results.read(later)
files = [(path.name, path.read_bytes()) for path in later.iterdir() if path.name != "summary.json"]
results._files = lambda *_: files  # drawing them anew for each trial would take a minute

NEED_ROOM = {"open", "os.mkdir", "os.link", "os.symlink", "os.rename"}
EVENTS = NEED_ROOM if fault == "full" else NEED_ROOM | {"os.remove", "os.rmdir"}


def trial(folder, stop_at):
    """Exits with 0 only if the write ended before that operation."""
    seen = 0

    def hook(event, arguments):
        nonlocal seen
        if links == "no-links" and event in ("os.link", "os.symlink"):
            raise PermissionError(errno.EPERM, "Operation not permitted")
        if event not in EVENTS or (event == "open" and not arguments[2] & os.O_CREAT):
            return
        if event == "os.mkdir" and os.path.isdir(arguments[0]):
            return
        seen += 1
        if seen == stop_at and fault == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        if seen == stop_at:
            signal.raise_signal(signal.SIGKILL if fault == "kill" else signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(hook)
    try:
        results.write(result, folder)
    except (KeyboardInterrupt, InputError):
        os._exit(2)
    os._exit(0 if seen < stop_at else 2)


for n in count(1):
    folder = shutil.copytree(earlier, trials / f"{n:03}")
    if (child := os.fork()) == 0:
        trial(folder, n)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status not in (2, -signal.SIGKILL):
        sys.exit(status)
