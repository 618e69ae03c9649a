"""What `convert`, `tune` and `predict` share: gains in and out, in the form of another controller."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from loopwright.algorithms.forms.conversion import Realization, Settings, effective_gains, realize
from loopwright.algorithms.forms.form import Form, FormError
from loopwright.algorithms.forms.presets import PRESETS
from loopwright.algorithms.forms.reading import parse_form
from loopwright.algorithms.forms.wording import assumptions, entries
from loopwright.algorithms.gains import Gains
from loopwright.commands.output import WRONG_USAGE, fail, print_table

if TYPE_CHECKING:
    from loopwright.algorithms.forms.tuning import FormOutcome

FORM_HELP = (
    f"One of {', '.join(PRESETS)}. Changes follow after commas, "
    "as in standard,proportional=span-band,integral=minutes."
)


def in_panel(text: str, *flags: str, metavar: str = "X", panel: str = "Another controller's form") -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


def _gain(text: str, *flags: str) -> Any:
    return in_panel(text, *flags, panel="Gains")


FormOption = Annotated[str | None, in_panel(FORM_HELP, metavar="FORM")]
PvSpan = Annotated[float | None, in_panel("The top of the PV's scale less its bottom.")]
OutputSpan = Annotated[float | None, in_panel("The same for the output; by default 100.")]
P = Annotated[float | None, in_panel("The gain or band, as typed into the block.", "--p")]
Integral = Annotated[float | None, in_panel("The integral setting, as typed; 0 is off.", "--i")]
D = Annotated[float | None, in_panel("The derivative setting, as typed.", "--d")]
Action = Annotated[
    str | None, in_panel("reverse (the default: the output falls as the PV rises) or direct.", metavar="NAME")
]

Kp = Annotated[float | None, _gain("Output units per PV unit.")]
Ki = Annotated[float | None, _gain("kp / Ti, per second.")]
Kd = Annotated[float | None, _gain("kp · Td, in seconds.")]
Tf = Annotated[float | None, _gain("Derivative filter in seconds; by default Td / 10.")]
B = Annotated[float | None, _gain("Setpoint weight of the proportional term; by default 1.", "--b")]
C = Annotated[float | None, _gain("Setpoint weight of the derivative term; by default 0.", "--c")]


def load_form(
    flag: str, text: str | None, pv_span: PvSpan, output_span: OutputSpan, also: str = ""
) -> Form | None:
    """The form that `flag` names, or the end of the command with the reason."""
    if text is None:
        return None
    try:
        return parse_form(text, pv_span, output_span)
    except FormError as error:
        fail(f"{flag}: {str(error).replace('Give pv_span', 'Give --pv-span')}. {also}".rstrip(), WRONG_USAGE)


def load_target(
    text: FormOption, pv_span: PvSpan, output_span: OutputSpan, period: float | None
) -> Form | None:
    """The block on which a verdict is to be given."""
    if text is None and (pv_span, output_span) != (None, None):
        fail("--pv-span and --output-span describe a form. Give --form too.", WRONG_USAGE)
    lacking = (
        "The verdict depends on how often the block runs. Give its scan time as --period."
        if period is None
        else ""
    )
    form = load_form("--form", text, pv_span, output_span, also=lacking)
    if form and lacking:
        fail(lacking, WRONG_USAGE)
    return form


def given_gains(
    native: dict[str, float | None], typed: dict[str, Any], form: Form | None, flag: str
) -> tuple[Gains, Settings | None]:
    """From the `native` options, or from the `typed` ones in the form that `flag` names."""
    numbers = {name: value for name, value in native.items() if value is not None}
    typed = {name: value for name, value in typed.items() if value is not None}
    if numbers and typed:
        both = f"--{next(iter(numbers))} and --{next(iter(typed))}"
        fail(f"{both} cannot be mixed. Give either gains, or a block's settings.", WRONG_USAGE)
    if "kp" in numbers:
        gains = Gains(**numbers)
        if flaw := gains.flaw():
            fail(f"These gains cannot run: {flaw}.", WRONG_USAGE)
        return gains, None
    if "p" not in typed or form is None:
        fail(f"Give gains with --kp, or a block's settings with --p and {flag}.", WRONG_USAGE)
    if form.signed and "action" in typed:
        fail("In a signed form the numbers give the direction. Leave out --action.", WRONG_USAGE)
    try:
        gains = effective_gains(Settings(**typed), form)
    except FormError as error:
        fail(f"These settings cannot run: {error}.", WRONG_USAGE)
    return gains, replace(Settings(**typed), action="direct" if gains.against(1) else "reverse")


def realized(gains: Gains, form: Form) -> Realization:
    try:
        return realize(gains, form)
    except FormError as error:
        fail(f"The form {form.name} cannot take these gains: {error}.")


def form_json(form: Form | None, settings: Settings | None) -> dict[str, Any]:
    return {"form": asdict(form), "settings": asdict(settings) if settings else None} if form else {}


def print_settings(settings: Settings, form: Form) -> None:
    print()
    print_table((form.name, "Setting", ""), entries(settings, form))
    print(*assumptions(form), "", sep="\n")


def print_compared_settings(outcomes: list["FormOutcome"], form: Form) -> None:
    rows = [
        (
            f"{outcome.method} (adjusted)" if outcome.adjusted else outcome.method,
            ", ".join(f"{entry.label} {entry.value}" for entry in entries(outcome.settings, form)),
        )
        for outcome in outcomes
        if outcome.settings
    ]
    print()
    print_table(("Method", form.name), rows)
    print(*assumptions(form), sep="\n")
