"""Prior information and regularisation, as equations between the study's parameters."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from emuopt.errors import InputError
from emuopt.simulators.pest.control import Record
from emuopt.simulators.pest.words import read_number
from emuopt.study.pest_case.draft import Draft, some_of, weight_of
from emuopt.study.pest_case.observations import side_of_group
from emuopt.study.pest_case.options import REGULARISED
from emuopt.study.pest_case.parameters import Parameters

_EQUATION_FRAME, _TERM_FRAME = 65, 14  # bytes of keys, numbers and indents beside a name
_TERM = re.compile(r"\s*([-+])?\s*([^\s*]+)\s*\*\s*(?:log\(\s*([^\s)]+)\s*\)|(\S+))\s*")


@dataclass(frozen=True)
class Equation:
    factors: dict[tuple[str, bool], float]  # by the case's name, and whether its log10 is meant
    value: float
    weight: float
    group: str

    def is_on_scale(self, parameters: Parameters) -> bool:
        """Whether it takes the logarithms of just those parameters that are log-transformed."""
        return all(parameters.free[name].log == is_log for name, is_log in self.factors)

    def is_preference(self, parameters: Parameters) -> bool:
        """Whether it gives the preferred value of one parameter, on that parameter's scale."""
        return len(self.factors) == 1 and self.is_on_scale(parameters)


def read_equations(draft: Draft, parameters: Parameters) -> dict[str, Equation]:
    """By label, in the order of the control file. Those with no weight have no factors."""
    equations = {}
    for label, row in draft.by_name("prior information", "pilbl").items():
        with draft.going_on():
            equations[label] = _equation(row, parameters)
    if idle := [label for label, one in equations.items() if one.weight and not one.factors]:
        equations |= {label: replace(equations[label], weight=0) for label in idle}
        draft.notes.append(f"No free parameter affects {some_of(idle)}, which is left out.")
    weighted = dict.fromkeys(one.group for one in equations.values() if one.weight)
    for group in filter(side_of_group, weighted):
        draft.faults.append(
            f"PEST++ takes the prior information of the group {group} for inequalities; rename the "
            "group, or zero its weights"
        )
    _explain_regularisation(draft)
    return equations


def as_settings(equations: dict[str, Equation], parameters: Parameters) -> dict[str, object]:
    """As `calibration.equations` has them."""
    settings: dict[str, object] = {}
    for label, equation in equations.items():
        terms = {}
        for (name, is_log), factor in equation.factors.items():
            name = parameters.renamed(name)
            terms[f"log({name})" if is_log else name] = factor
        settings[label] = {"terms": terms, "value": equation.value, "sigma": 1 / equation.weight}
    return settings


def bytes_in_study(equations: dict[str, Equation]) -> int:
    """Roughly, as YAML. Writing them out to measure them would be slow."""
    names = [name for one in equations.values() for name, _ in one.factors]
    letters = sum(map(len, [*equations, *names]))
    return letters + _EQUATION_FRAME * len(equations) + _TERM_FRAME * len(names)


def _equation(row: Record, parameters: Parameters) -> Equation:
    left, _, right = row.name("equation").partition("=")
    if (value := read_number(right)) is None or _TERM.sub("", left) or not left:
        raise InputError(f"{row.place}: write the equation as 1.0 * log(a) - 2.0 * b = 3.0")
    weight = weight_of(row)
    factors: dict[tuple[str, bool], float] = defaultdict(float)
    terms = _TERM.findall(left)
    is_constant = all((logged or plain) in parameters.fixed for *_, logged, plain in terms)
    for sign, factor, logged, plain in terms if weight and not is_constant else ():
        name, size = logged or plain, read_number(factor)
        if parameters.is_faulty(name):
            continue
        if name not in parameters.free or size is None:
            raise InputError(
                f"{row.place}: {factor} * {name} is not a number times an adjustable parameter; "
                "correct it, or zero the equation's weight"
            )
        if logged and parameters.free[name].low <= 0:
            raise InputError(
                f"{row.place}: it has log({name}), and {name} can be 0 or less; raise its lower "
                "bound"
            )
        factors[name, bool(logged)] += -size if sign == "-" else size
    factors = {term: factor for term, factor in factors.items() if factor}
    return Equation(factors, value, weight, row.name("obgnme", ""))


def _explain_regularisation(draft: Draft) -> None:
    control = draft.control
    if control.option("pestmode").lower() not in REGULARISED:
        return
    given = [f"{key.upper()} {control.option(key)}" for key in ("phimlim", "wfinit")]
    given = [setting for setting in given if not setting.endswith(" ")]
    draft.notes.append(
        "Regularisation: PEST scales the weights of the `regul` groups until the misfit meets a "
        "target. Here they are a prior, and stay as they are written, so "
        f"{' and '.join(given) or 'PHIMLIM and WFINIT'} play no part. Check that 1 / weight is "
        "how far you believe each can be off."
    )
