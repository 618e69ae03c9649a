"""How late the control process wakes at 1 kHz."""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from loopwright.runtime.control.capability import MOST_MISSED
from loopwright.runtime.supervisor.timing import LATEST_CYCLES, REFRESH_INTERVAL
from speed.comparison import Comparison, in_turns
from speed.load import TUNED_LOOP, busy
from speed.runtime import settled
from speed.server import Server, require, serving
from support.instance import Instance

PERIOD = 0.001  # s
ROUNDS = 7
OWN_CPU = max(os.sched_getaffinity(0))
SETUPS = {"defaults": {}, "own CPU": {"cpu": OWN_CPU}}
if os.geteuid() == 0:
    SETUPS["real time"] = {"cpu": OWN_CPU, "priority": 50, "keep_awake": True}


def with_stolen_share(measure: Callable[..., list[float]]) -> Callable[..., list[float]]:
    """Appends the share of the CPUs' time that the host of a virtual machine took meanwhile."""

    def cpu_times() -> np.ndarray:
        return np.array(Path("/proc/stat").read_text().split()[1:9], float)

    def measured(*args: object, **kwargs: object) -> list[float]:
        before = cpu_times()
        figures = measure(*args, **kwargs)
        spent = cpu_times() - before
        return [*figures, spent[-1] / spent.sum()]

    return measured


@with_stolen_share
def lateness(instance: Instance) -> list[float]:
    """The median, the 99th percentile, the worst since the start, and the share of cycles missed."""
    before = instance.loop()["timing"]
    time.sleep(LATEST_CYCLES * PERIOD + REFRESH_INTERVAL)
    timing = instance.loop()["timing"]
    missed, run = (timing[key] - before[key] for key in ("missed_cycles", "cycles"))
    return [timing["lateness"], timing["lateness_p99"], timing["worst_lateness"], missed / (missed + run)]


@with_stolen_share
def cyclictest(cpu: int | None = None, priority: int | None = None, keep_awake: bool = False) -> list[float]:
    """The same figures, under the same settings."""
    command = ["cyclictest", "--verbose", f"--interval={PERIOD * 1e6:.0f}", f"--loops={LATEST_CYCLES}"]
    command += [f"--priority={priority}"] if priority else ["--policy=other"]
    command += [] if cpu is None else [f"--affinity={cpu}"]
    command += [] if keep_awake else ["--default-system"]
    printed = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    fields = (line.split(":") for line in printed.splitlines())
    late = [int(row[2]) / 1e6 for row in fields if len(row) == 3 and row[0].strip() == "0"]
    missed = np.floor(np.array(late) / PERIOD + 0.5).sum()  # by our rule: over half a period late
    return [*np.percentile(late, [50, 99, 100]), missed / (missed + len(late))]


def beside_cyclictest(folder: Path) -> Iterator[Comparison]:
    require("cyclictest", "rt-tests")
    with serving(folder, prompt=True) as server:
        for label, settings in SETUPS.items():
            yield from _idle_rows(folder, server, label, settings)


def _idle_rows(folder: Path, server: Server, label: str, settings: dict) -> Iterator[Comparison]:
    missed_when_quiet = []

    def ours() -> list[float]:
        with settled(folder, server.config(PERIOD, **settings)) as instance:
            *figures, missed, stolen = lateness(instance)
        if stolen <= MOST_MISSED:  # a host that takes more has used up the allowance
            missed_when_quiet.append(missed)
        return [*figures, missed, stolen]

    *figures, missed, stolen = in_turns(ROUNDS, ours, partial(cyclictest, **settings)).T
    for figure, pair, mark in zip(("median", "p99", "worst"), figures, (2.0, 2.0, None), strict=True):
        yield Comparison(f"Lateness at 1 kHz, {label}, {figure} / cyclictest", *pair, "µs", mark)
    yield Comparison("Cycles missed / cyclictest", *missed, "%")
    yield Comparison("CPU time that the host took, the same", *stolen, "%")
    what = f"Cycles missed in the {len(missed_when_quiet)} quiet rounds of {ROUNDS} / the allowance"
    yield Comparison(what, np.mean(missed_when_quiet or np.nan), MOST_MISSED, "%", 1.0)


def while_busy(folder: Path) -> Iterator[Comparison]:
    with serving(folder, prompt=True) as server, serving(folder, "plant", prompt=True) as plant:
        for label, settings in SETUPS.items():
            config = server.config(PERIOD, **settings) + TUNED_LOOP.format(port=plant.port)
            with settled(folder, config) as instance:
                yield from _busy_rows(instance, label)


def _busy_rows(instance: Instance, label: str) -> Iterator[Comparison]:
    def under_load() -> list[float]:
        with busy(instance, sparing=OWN_CPU):
            return lateness(instance)

    _, p99, _, missed, stolen = in_turns(ROUNDS, under_load, partial(lateness, instance)).T
    yield Comparison(f"Lateness p99, {label}: tuning with 3 consoles / idle", *p99, "µs", 2.0)
    yield Comparison("Cycles missed, the same", *missed, "%")
    yield Comparison("CPU time that the host took, the same", *stolen, "%")
