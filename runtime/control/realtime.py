"""What the control process can ask of the operating system, and of Python, to keep its deadlines."""

import contextlib
import ctypes
import gc
import os
from collections.abc import Iterable

from loopwright.runtime.config.runtime import RuntimeConfig

LONGEST_SPIN = 300e-6  # s; enough to cover most wake-ups from idle
SPIN_SHARE = 0.2  # of a CPU, at most, for all cycles together
MCL_CURRENT, MCL_FUTURE = 1, 2
WAKE_UP_LIMIT = "/dev/cpu_dma_latency"  # takes the microseconds that an idle CPU may need to wake
YOUNG_OBJECTS, YOUNG_COLLECTIONS = 700, 100  # before a collection of the youngest, and of all


def spin_for(settings: RuntimeConfig, periods: Iterable[float]) -> float:
    """How long before a deadline to stop sleeping and watch the clock. There is a period for each cycle."""
    if settings.spin is not None:
        return settings.spin
    return min(LONGEST_SPIN, SPIN_SHARE / sum(1 / period for period in periods))


class Privileges:
    def __init__(self, settings: RuntimeConfig) -> None:
        self._settings = settings
        self._other_cpus: set[int] = set()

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

    def _raise_priority(self) -> None:
        policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK  # helpers and threads must not inherit it
        os.sched_setscheduler(0, policy, os.sched_param(self._settings.priority or 0))

    def _pin(self) -> None:
        own, available = {self._settings.cpu or 0}, os.sched_getaffinity(0)
        os.sched_setaffinity(0, own)
        self._other_cpus = available - own


def _lock_memory() -> None:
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
