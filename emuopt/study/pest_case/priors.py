"""What the case believes of its parameters, as the study's priors.

PEST states the spread of a log-transformed parameter in logarithms to base 10. A prior of one
parameter has it in natural logarithms, and a joint prior reads PEST's own file.
"""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.files.numbers import parse_number
from emuopt.simulators.pest import matrices
from emuopt.simulators.pest.matrices import Block
from emuopt.simulators.pest.words import locate
from emuopt.study.pest_case import equations as prior_information
from emuopt.study.pest_case.draft import Draft, deviation_of, some_of, unused
from emuopt.study.pest_case.equations import Equation
from emuopt.study.pest_case.options import PARCOV
from emuopt.study.pest_case.parameters import Free, Parameters

MOST_UNIFORM = 30  # free parameters; with more, the data alone seldom hold them all in place
_SIGMA_RANGE = "4"  # standard deviations between the bounds: the default of par_sigma_range


@dataclass
class Priors:
    """Each is as in the section `calibration`."""

    single: dict[str, dict[str, float]] = field(default_factory=dict)
    joint: dict[str, dict[str, Any]] = field(default_factory=dict)
    equations: dict[str, Any] = field(default_factory=dict)

    @property
    def covered(self) -> set[str]:
        return {*self.single, *(name for one in self.joint.values() for name in one["parameters"])}


def read_priors(draft: Draft, parameters: Parameters, measured_groups: set[str]) -> Priors:
    priors = Priors()
    equations = prior_information.read_equations(draft, parameters)
    with draft.going_on():
        _add_parcov(draft, parameters, priors)
    _add_deviations(draft, parameters, priors)
    has_own = bool(priors.covered)
    for group, file in _covariance_files(draft).items():
        members = {label: one for label, one in equations.items() if one.group == group}
        with draft.going_on():
            if group in measured_groups:
                raise InputError(
                    f"the group {group} has a covariance file for its observations, {file}; use "
                    "weights"
                )
            if any(one.weight for one in members.values()):
                _add_group(draft, parameters, priors, file, list(members.values()))
        equations = {label: one for label, one in equations.items() if label not in members}
    equations = {label: one for label, one in equations.items() if one.weight}
    priors.equations = prior_information.as_settings(equations, parameters)
    if equations:
        draft.notes.append(
            f"Prior information becomes `calibration.equations`, each with a sigma of 1 / weight: "
            f"{some_of(equations)}."
        )
    with draft.going_on():
        _add_default(draft, parameters, priors, equations, has_own)
    return priors


def _single(parameter: Free, deviation: float) -> dict[str, float]:
    """Centred on its start. `deviation` is on PEST's scale."""
    if parameter.log:
        return {"median": parameter.start, "sd": deviation * math.log(10)}
    return {"mean": parameter.start, "sd": deviation}


def _add_parcov(draft: Draft, parameters: Parameters, priors: Priors) -> None:
    if not (file := draft.control.option(*PARCOV)):
        return
    path, free = locate(draft.folder, file), parameters.free
    try:
        whole = matrices.read_blocks(path, list(parameters.rows))
    except InputError as error:
        raise InputError(f"the option parcov: {error}") from None
    blocks = [block.among(free) for block in whole]
    if not (names := [name for block in blocks for name in block.names]):
        raise InputError(
            f"the option parcov: {file} has none of the adjustable parameters; give a file that has"
        )
    if certain := [
        n for one in blocks for n, x in zip(one.names, one.variances, strict=True) if not x
    ]:
        raise InputError(f"the option parcov: {certain[0]} has a variance of 0; fix the parameter")
    if not any(block.is_correlated for block in blocks):
        for block in blocks:
            for name, variance in zip(block.names, block.variances, strict=True):
                priors.single[free[name].name] = _single(free[name], math.sqrt(variance))
        draft.notes.append(
            f"parcov: {file} has no correlations, so each of its {len(names)} free parameters gets "
            "a prior of its own, centred on its initial value."
        )
        return
    renamed = [free[name].name for name in names]
    # A study knows a file by its suffix, and has no tied parameters to count a block's rows by.
    is_usable = path.suffix.lower() in matrices.PEST_SUFFIXES and renamed == names
    is_usable &= sum(len(block.names) for block in whole) <= matrices.MOST_ROWS
    is_usable &= not any(block.is_by_position for block in whole)
    if is_usable:
        covariance = os.path.relpath(path, draft.folder)
    else:
        covariance = draft.add_file("parcov.cov", matrices.as_text(renamed, matrices.dense(blocks)))
    priors.joint["parcov"] = {"covariance": covariance, "parameters": renamed}
    draft.notes.append(
        f"parcov: {file} becomes a joint prior of {len(names)} parameters, centred on their "
        "initial values."
    )


def _add_deviations(draft: Draft, parameters: Parameters, priors: Priors) -> None:
    covered, added, overruled = priors.covered, [], []
    for one in parameters.free.values():
        with draft.going_on():
            if (deviation := deviation_of(one.row)) and one.name in covered:
                overruled.append(one.name)
            elif deviation:
                priors.single[one.name] = _single(one, deviation)
                added.append(one.name)
    if added:
        draft.notes.append(
            f"standard_deviation gives the prior of {some_of(added)}, centred on the initial value."
        )
    if overruled:
        draft.notes.append(f"parcov comes before the standard_deviation of {some_of(overruled)}.")


def _covariance_files(draft: Draft) -> dict[str, str]:
    """By group. A number after a group's name is its target misfit, GTARG."""
    files = {}
    for row in draft.control.rows("observation groups"):
        group = row.name("obgnme", "")
        for word in (row.text(column) for column in ("gtarg", "covfle") if row.has(column)):
            if parse_number(word) is None:
                files[group] = word
            else:
                draft.notes.append(f"The target misfit of the group {group}, {word}, is not used.")
    return files


def _add_group(
    draft: Draft, parameters: Parameters, priors: Priors, file: str, members: list[Equation]
) -> None:
    """Preferred values with a covariance matrix, which PEST uses in place of their weights.

    If factor * p = value has errors of covariance C, then p has C / (factor * factor').
    """
    group, free, covered = members[0].group, parameters.free, priors.covered
    terms = [term for one in members for term in one.factors.items()]
    if any(map(parameters.is_faulty, parameters.rows)):
        return
    is_simple = all(len(one.factors) == 1 for one in members)
    is_simple &= all(free[name].log == is_log and factor for (name, is_log), factor in terms)
    names = [free[name].name for (name, _), _ in terms]
    if not is_simple or len(set(names)) < len(names) or covered.intersection(names):
        raise InputError(
            f"the group {group} has a covariance file, {file}; that needs weighted equations that "
            "each give the preferred value of one parameter, which has no other prior"
        )
    factors = np.array([factor for _, factor in terms])
    errors = matrices.read_square(locate(draft.folder, file), len(members))
    block = Block(names, errors / np.outer(factors, factors))
    for ((name, is_log), factor), one, variance in zip(
        terms, members, block.variances, strict=True
    ):
        prior = _single(free[name], math.sqrt(abs(variance)))
        centre = one.value / factor
        priors.single[free[name].name] = prior | (
            {"median": 10**centre} if is_log else {"mean": centre}
        )
    # A label that is also a group's would stand for that group, were no parameters listed.
    label = unused(group, priors.joint)
    covariance = draft.add_file("regularisation.cov", matrices.as_text(names, block.values))
    priors.joint[label] = {"covariance": covariance, "parameters": names}
    draft.notes.append(
        f"The group {group} and its covariance file, {file}, become a joint prior of {len(names)} "
        "parameters, centred on their preferred values. It is not part of the misfit."
    )


def _add_default(
    draft: Draft,
    parameters: Parameters,
    priors: Priors,
    equations: dict[str, Equation],
    has_own: bool,
) -> None:
    """PESTPP-IES's prior (PEST++ manual, 9.2.2), for each parameter that has none."""
    given = draft.control.option("par_sigma_range")
    if (spread := parse_number(given or _SIGMA_RANGE)) is None or spread <= 0:
        raise InputError(f"the option par_sigma_range is {given!r}; give a number above 0")
    # An equation of several parameters leaves their common level open, so it is not enough.
    preferred = {
        name for one in equations.values() if len(one.factors) == 1 for name, _ in one.factors
    }
    covered = priors.covered
    left = [
        one for n, one in parameters.free.items() if n not in preferred and one.name not in covered
    ]
    if not left:
        return
    names = some_of(one.name for one in left)
    if len(parameters.free) <= MOST_UNIFORM and not given and not has_own:
        draft.notes.append(f"The prior of {names} is uniform between the bounds.")
        return
    for one in left:
        width = math.log10(one.high / one.low) if one.log else one.high - one.low
        priors.single[one.name] = _single(one, width / spread)
    draft.notes.append(
        f"The prior of {names} is PESTPP-IES's default: normal on the parameter's scale, centred "
        f"on its initial value, with {spread:g} standard deviations between the bounds."
    )
