"""The libmodbus server of registers.c, and loops on it."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from support.instance import eventually, free_port

PLC_PRIORITY = 60
LOOP = """
[loops.{name}]
period = {period}
response = "rising"
mode = "auto"
setpoint = 50.01
gains = {{ kp = 1.0, ki = 0.1, kd = 0.1 }}
pv = {{ device = "plc", address = "input:{at}", type = "float32", range = [0, 150] }}
output = {{ device = "plc", address = "holding:{at}", type = "float32", range = [0, 100], safe = 50 }}
"""


@dataclass(frozen=True)
class Server:
    program: Path
    port: int
    printed: Path

    def config(self, period: float, loops: int = 1, **runtime: object) -> str:
        """The first loop is "L"."""
        device = f'[devices.plc]\ndriver = "modbus-tcp"\nhost = "127.0.0.1"\nport = {self.port}\nunit = 1\n'
        tables = (LOOP.format(name=f"L{index or ''}", period=period, at=2 * index) for index in range(loops))
        settings = "".join(f"{key} = {json.dumps(value)}\n" for key, value in runtime.items())
        return f"{device}{''.join(tables)}\n[runtime]\n{settings}"


def require(tool: str, package: str) -> None:
    if not shutil.which(tool):
        sys.exit(f"This row needs {tool}, from Debian's {package}.")


@contextlib.contextmanager
def serving(folder: Path, mode: str = "serve", *, prompt: bool = False) -> Iterator[Server]:
    """A prompt one does not queue for our CPUs, as a PLC would not. That needs root."""
    require("cc", "gcc")
    require("pkg-config", "pkg-config, and libmodbus-dev")
    server = Server(folder / mode, free_port(), folder / f"{mode}.out")
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "libmodbus"], text=True).split()
    subprocess.run(
        ["cc", "-O2", "-o", server.program, Path(__file__).with_name("registers.c"), *flags], check=True
    )
    with (
        server.printed.open("w") as printed,
        subprocess.Popen([server.program, mode, str(server.port)], stdout=printed) as process,
    ):
        try:
            if prompt and os.geteuid() == 0:
                os.sched_setscheduler(process.pid, os.SCHED_FIFO, os.sched_param(PLC_PRIORITY))
            eventually(server.printed.read_text)
            yield server
        finally:
            process.kill()
