"""The [runtime] table."""

from pydantic import Field

from loopwright.drivers.table import Table


class RuntimeConfig(Table):
    resume_within: float = Field(60.0, ge=0)  # s down, after which every loop starts in manual
    trend_days: float = Field(30.0, gt=0)
    trend_megabytes: float = Field(1000.0, ge=10)

    spin: float | None = Field(None, ge=0, le=0.005)  # s before each deadline; None chooses by the periods
    priority: int | None = Field(None, ge=1, le=99)  # SCHED_FIFO
    cpu: int | None = Field(None, ge=0, le=4095)
    lock_memory: bool = False
    keep_awake: bool = False
