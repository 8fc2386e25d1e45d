"""Independent jobs, shared among MPI ranks and threads, whose number changes no answer."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import scipy.fft


class Team:
    """The ranks of a communicator, each with its share of its machine's cores.

    Attributes:
        comm: The communicator, or None for one process.
        rank: This one's number.
        size: The number of ranks.
        neighbours: The ranks on this machine.
        threads: Of this rank. ``OMP_NUM_THREADS`` sets them.
    """

    def __init__(self, comm: Any = None, threads: int | None = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = comm.rank if self.comm else 0
        self.size: int = comm.size if self.comm else 1
        self.neighbours = self.gather(os.uname().nodename).count(os.uname().nodename)
        self.threads = max(threads or _default_threads(self.neighbours), 1)

    def gather(self, value: Any) -> list[Any]:
        """Each rank's value."""
        return self.comm.allgather(value) if self.comm else [value]

    def map[Job, Answer](self, work: Callable[[Job], Answer], jobs: Sequence[Job]) -> list[Answer]:
        """Every job's answer, on every rank. Idle threads help with the others' transforms."""
        mine = jobs[self.rank :: self.size]
        helpers = max(self.threads // max(len(mine), 1), 1)

        def helped(job: Job) -> Answer:
            with scipy.fft.set_workers(helpers):
                return work(job)

        if self.threads == 1 or len(mine) < 2:
            answers = [helped(job) for job in mine]
        else:
            pool = ThreadPoolExecutor(self.threads)
            try:
                answers = list(pool.map(helped, mine))
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
        shares = self.gather(answers)
        return [shares[i % self.size][i // self.size] for i in range(len(jobs))]


def _default_threads(neighbours: int) -> int:
    """``OMP_NUM_THREADS``, or else this rank's share of the cores among so many `neighbours`."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal():
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0)) // neighbours
    return (os.cpu_count() or 1) // neighbours
