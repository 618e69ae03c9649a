"""Health figures put into words."""

from collections.abc import Iterator

from loopwright.algorithms.health.health import Health

NOTABLE_SHARE = 0.1  # of the time
POOR_HARRIS_INDEX = 0.3
RIPPLE = "That is the ripple of the output's pulses. A shorter pwm cycle would lessen it."


def findings(health: Health, *, ripple: bool = False) -> Iterator[str]:
    """A sentence for each figure that deserves attention, the most pressing first."""
    if health.oscillation_period:
        period = _seconds(health.oscillation_period)
        yield f"The PV cycles by ±{health.oscillation_amplitude:.3g} every {period}."
        yield RIPPLE if ripple else _cause(health)
    elif health.oscillating is None:
        yield "There is too little unbroken data in automatic to tell whether the loop oscillates."
    if health.saturated_share and health.saturated_share >= NOTABLE_SHARE:
        yield f"The output was at a limit for {_percent(health.saturated_share)} of the time."
    if health.manual_share and health.manual_share >= NOTABLE_SHARE:
        yield f"The loop was in manual for {_percent(health.manual_share)} of the time."
    if health.harris_index is not None and health.harris_index < POOR_HARRIS_INDEX and not health.oscillating:
        yield (
            f"Only {_percent(health.harris_index)} of the error's variance is beyond any controller's reach, "
            "so tighter tuning may help."
        )


def _seconds(time: float) -> str:
    return f"{time:.0f} s" if time >= 100 else f"{time:.3g} s"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _cause(health: Health) -> str:
    if health.stiction:
        return (
            f"The valve appears to stick until the output has moved by about {health.stiction_band:.2g}. "
            "Have it serviced: new gains will not cure this."
        )
    if health.stiction is None:
        return "The data cannot tell whether the valve sticks. Small output steps in manual would show it."
    return "Nothing points to a sticking valve, so suspect the gains or a cycling load."
