"""Keeps the host of a virtual machine out of the figures, as far as waiting can."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

KEPT_ROUNDS, MOST_ROUNDS = 5, 15
CALM = 0.01  # of the CPUs' time; a host that takes more decides a 99th percentile by itself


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


def calmest_rounds(*measures: Callable[[], list[float]]) -> np.ndarray:
    """By round, measure and figure. They take turns until enough rounds were calm, or patience ends."""
    rounds: list[np.ndarray] = []
    while len(rounds) < MOST_ROUNDS and sum(map(is_calm, rounds)) < KEPT_ROUNDS:
        rounds.append(np.array([measure() for measure in measures]))
    return np.array(sorted(rounds, key=lambda figures: figures[:, -1].max())[:KEPT_ROUNDS])


def is_calm(figures: np.ndarray) -> bool:
    return bool(figures[:, -1].max() <= CALM)
