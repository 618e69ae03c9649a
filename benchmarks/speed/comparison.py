"""One line of the results."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

SCALES = {"µs": 1e6, "ms": 1e3, "s": 1.0, "%": 100.0, "MB": 1e-6, "kB": 1e-3, "": 1.0}


@dataclass(frozen=True)
class Comparison:
    what: str
    ours: float
    peer: float
    unit: str
    mark: float | None = None  # the greatest ratio that meets it

    def __str__(self) -> str:
        ratio = self.ours / self.peer if self.peer else math.nan
        ours, peer = (
            f"{float(f'{value * SCALES[self.unit]:.3g}'):g} {self.unit}" for value in (self.ours, self.peer)
        )
        judged = f"{_ratio(self.mark)} {'met' if ratio <= self.mark else 'NOT MET'}" if self.mark else ""
        return f"{self.what:<58}{ours:>12}{peer:>12}{_ratio(ratio):>10}  {judged}"


def _ratio(ratio: float) -> str:
    return f"1/{1 / ratio:.0f}" if 0 < ratio < 0.01 else f"{ratio:.2f}"


def in_turns(rounds: int, *measures: Callable[[], float | Sequence[float]]) -> np.ndarray:
    """The median of each measure's figures. Taking turns spreads the machine's moods over all of them."""
    return np.median([[measure() for measure in measures] for _ in range(rounds)], axis=0)
