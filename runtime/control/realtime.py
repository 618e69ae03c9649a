"""What the control process can ask of the operating system, and of Python, to keep its deadlines."""

import contextlib
import ctypes
import gc
import os
import resource
from collections.abc import Iterable

from loopwright.runtime.config.runtime import RuntimeConfig

LONGEST_SPIN = 300e-6  # s; enough to cover most wake-ups from idle
SPIN_SHARE, MOST_SPIN_SHARE = 0.2, 0.5  # of a CPU, for all cycles together: by default, and when asked
MOST_REAL_TIME_SHARE = 0.8  # of a CPU; beyond it, a real-time priority starves the supervisor
MCL_CURRENT, MCL_FUTURE = 1, 2
WAKE_UP_LIMIT = "/dev/cpu_dma_latency"  # takes the microseconds that an idle CPU may need to wake
YOUNG_OBJECTS, YOUNG_COLLECTIONS = 700, 100  # before a collection of the youngest, and of all


def spin_for(settings: RuntimeConfig, periods: Iterable[float]) -> float:
    """How long before a deadline to stop sleeping and watch the clock. There is a period for each cycle."""
    rate = sum(1 / period for period in periods)
    if settings.spin is None:
        return min(LONGEST_SPIN, SPIN_SHARE / rate)
    return min(settings.spin, MOST_SPIN_SHARE / rate)  # while one cycle spins, all others wait


class Privileges:
    def __init__(self, settings: RuntimeConfig) -> None:
        self._settings = settings
        self._other_cpus: set[int] = set()
        self._is_real_time = False

    def claim(self) -> str | None:
        """Takes what it can for this thread, and gives one warning for all that it could not."""
        settings, refused = self._settings, []
        for wanted, take, remedy in (
            (
                settings.priority is not None,
                self._raise_priority,
                "priority (needs LimitRTPRIO or CAP_SYS_NICE)",
            ),
            (settings.cpu is not None, self._pin, f"cpu (CPU {settings.cpu} is not available)"),
            (settings.lock_memory, _lock_memory, "lock_memory (needs LimitMEMLOCK=infinity or CAP_IPC_LOCK)"),
            (settings.keep_awake, _keep_awake, f"keep_awake (needs write access to {WAKE_UP_LIMIT})"),
        ):
            try:
                if wanted:
                    take()
            except (OSError, AttributeError):  # the second is a system that lacks the call
                refused.append(remedy)
        return f"Running without {' and '.join(refused)}. Cycles may come later." if refused else None

    def keep_from(self, pid: int) -> None:
        """Moves a helper off the control process's CPU, which it has inherited."""
        if self._other_cpus:
            with contextlib.suppress(OSError):
                os.sched_setaffinity(pid, self._other_cpus)

    def give_way(self, cpu_share: float) -> str | None:
        """Gives up the priority, with a warning, if this thread has been taking too much of a CPU."""
        if not (self._is_real_time and cpu_share > MOST_REAL_TIME_SHARE):
            return None
        _schedule(os.SCHED_OTHER, 0)
        self._is_real_time = False
        return (
            f"The loops took {100 * cpu_share:.0f} % of a CPU, so they run without priority until the next "
            "start. Lengthen their periods, or shorten spin."
        )

    def _raise_priority(self) -> None:
        _schedule(os.SCHED_FIFO, self._settings.priority or 0)
        self._is_real_time = True

    def _pin(self) -> None:
        own, available = {self._settings.cpu or 0}, os.sched_getaffinity(0)
        os.sched_setaffinity(0, own)
        self._other_cpus = available - own


def _schedule(policy: int, priority: int) -> None:
    # Helpers and threads must not inherit it. Only root may clear that flag again, so it always stays.
    os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority))


def _lock_memory() -> None:
    # Under a finite limit a later allocation could fail. With zero, only CAP_IPC_LOCK gets the lock.
    _, hard = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (hard if hard == resource.RLIM_INFINITY else 0, hard))
    if ctypes.CDLL(None, use_errno=True).mlockall(MCL_CURRENT | MCL_FUTURE):
        raise OSError(ctypes.get_errno(), "mlockall")


def _keep_awake() -> None:
    # Left open on purpose: the kernel honours the request until it is closed, however this process ends.
    os.write(os.open(WAKE_UP_LIMIT, os.O_WRONLY), ctypes.c_int32(0))


def freeze_heap() -> None:
    """From now on garbage is collected only by `collect_garbage`, and what exists is never looked at."""
    gc.disable()
    gc.freeze()


def collect_garbage() -> None:
    """For just after a cycle, when the next deadline is furthest away."""
    young, collections, _ = gc.get_count()
    if young > YOUNG_OBJECTS:
        gc.collect(2 if collections > YOUNG_COLLECTIONS else 0)
