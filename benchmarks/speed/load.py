"""What keeps a runtime busy: autotunes on a second loop, and open consoles."""

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from support.browser import browser
from support.instance import Instance

TUNED_LOOP = """
[devices.rig]
driver = "modbus-tcp"
host = "127.0.0.1"
port = {port}
unit = 1

[loops.tuned]
period = 0.0201              # so that its deadlines fall all over those of the measured loop
response = "rising"
pv = {{ device = "rig", address = "input:0", type = "float32", range = [0, 150] }}
output = {{ device = "rig", address = "holding:0", type = "float32", range = [0, 100], safe = 50 }}
"""
POLL_INTERVAL = 0.1  # s


@contextlib.contextmanager
def busy(instance: Instance, sparing: int) -> Iterator[None]:
    with _as_other_machines(sparing), _consoles(instance), _tuning(instance):
        yield


@contextlib.contextmanager
def _as_other_machines(spared_cpu: int) -> Iterator[None]:
    """What is started inside takes only idle time, and none of one CPU's."""
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cpus - {spared_cpu} or cpus)
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        os.sched_setaffinity(0, cpus)


@contextlib.contextmanager
def _consoles(instance: Instance) -> Iterator[None]:
    address = (instance.state / "address").read_text().strip()
    with browser() as chromium:
        for page in ("", "#/loop?name=L&tab=operate", "#/loop?name=tuned&tab=tuning"):
            chromium.new_page().goto(f"{address}/{page}", wait_until="load")
        time.sleep(2)
        yield


@contextlib.contextmanager
def _tuning(instance: Instance) -> Iterator[None]:
    """One autotune after another, each with its fit, its search, its verdict and its records."""
    enough = threading.Event()

    def tune() -> None:
        while not enough.is_set():
            instance.client.command("tuned", "autotune")
            while instance.loop("tuned")["autotune"]["running"]:
                time.sleep(POLL_INTERVAL)

    with ThreadPoolExecutor() as thread:
        tuning = thread.submit(tune)
        try:
            yield
        finally:
            enough.set()
        tuning.result()  # a load that broke off must not pass for a light one
