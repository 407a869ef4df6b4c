"""What the case believes of its parameters, as the study's priors.

All is gathered on PEST's scale, where a log-transformed parameter is its log10. A study reads
PEST's covariance files on that scale too, but a prior of one parameter is in natural logarithms.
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
from emuopt.study.pest_case.draft import Draft, deviation_of, some_of
from emuopt.study.pest_case.equations import Equation, bytes_in_study, read_equations
from emuopt.study.pest_case.options import PARCOV
from emuopt.study.pest_case.parameters import Parameters
from emuopt.study.pest_case.pooling import pooled

MOST_UNIFORM = 30  # free parameters; with more, the data alone seldom hold them all in place
EQUATION_BYTES = 500_000  # half of what a study's file may hold: about 4000 short equations
_SIGMA_RANGE = "4"  # standard deviations between the bounds: the default of par_sigma_range


@dataclass
class Priors:
    """Parameters have the names of the case."""

    parameters: Parameters
    equations: dict[str, Equation]
    centres: dict[str, float] = field(default_factory=dict)  # where that is not the start
    variances: dict[str, float] = field(default_factory=dict)  # of those that stand alone
    blocks: dict[str, Block] = field(default_factory=dict)  # of the others, by label
    files: dict[str, str] = field(default_factory=dict)  # by label, if the case's own will serve

    @property
    def covered(self) -> set[str]:
        return set(self.variances).union(*(block.names for block in self.blocks.values()))

    def single(self) -> dict[str, dict[str, float]]:
        """As `calibration.priors`. A joint prior takes its centres from these, if it has any."""
        variances = dict(self.variances)
        for block in self.blocks.values():
            pairs = zip(block.names, block.variances.tolist(), strict=True)
            variances |= {name: variance for name, variance in pairs if name in self.centres}
        priors = {}
        for name, variance in variances.items():
            one, sd = self.parameters.free[name], math.sqrt(variance)
            if one.log:
                median = 10 ** self.centres[name] if name in self.centres else one.start
                priors[one.name] = {"median": median, "sd": sd * math.log(10)}
            else:
                priors[one.name] = {"mean": self.centres.get(name, one.start), "sd": sd}
        return priors

    def joint(self, draft: Draft) -> dict[str, dict[str, Any]]:
        """As `calibration.joint_priors`."""
        joint = {}
        for label, block in self.blocks.items():
            names = [self.parameters.renamed(name) for name in block.names]
            file = self.files.get(label) or draft.add_file(
                "prior.cov", matrices.as_text(names, block.values)
            )
            joint[label] = {"covariance": file, "parameters": names}
        return joint


def read_priors(draft: Draft, parameters: Parameters, measured_groups: set[str]) -> Priors:
    priors = Priors(parameters, read_equations(draft, parameters))
    with draft.going_on():
        _add_parcov(draft, priors)
    _add_deviations(draft, priors)
    states_spread = bool(priors.covered)
    for group, file in _covariance_files(draft).items():
        with draft.going_on():
            if group in measured_groups:
                raise InputError(
                    f"the group {group} has a covariance file for its observations, {file}; use "
                    "weights"
                )
            _add_group(draft, priors, group, file)
    priors.equations = {label: one for label, one in priors.equations.items() if one.weight}
    with draft.going_on():
        _add_default(draft, priors, states_spread)
    if bytes_in_study(priors.equations) > EQUATION_BYTES and not draft.faults:
        with draft.going_on():
            _pool(draft, priors)
    elif priors.equations:
        draft.notes.append(
            "Prior information becomes `calibration.equations`, each with a sigma of 1 / weight: "
            f"{some_of(priors.equations)}."
        )
    return priors


def _add_parcov(draft: Draft, priors: Priors) -> None:
    if not (file := draft.control.option(*PARCOV)):
        return
    path, parameters = locate(draft.folder, file), priors.parameters
    try:
        whole = matrices.read_blocks(path, list(parameters.rows))
    except InputError as error:
        raise InputError(f"the option parcov: {error}") from None
    blocks = [block.among(parameters.free) for block in whole]
    variances: dict[str, float] = {}
    for block in blocks:
        variances |= dict(zip(block.names, block.variances.tolist(), strict=True))
    if not variances:
        raise InputError(
            f"the option parcov: {file} has none of the adjustable parameters; give a file that has"
        )
    if certain := [name for name, variance in variances.items() if not variance]:
        raise InputError(f"the option parcov: {some_of(certain)} has no variance; fix it instead")
    if not any(block.is_correlated for block in blocks):
        priors.variances |= variances
        draft.notes.append(
            f"parcov: {file} has no correlations, so it gives a prior of its own to "
            f"{some_of(variances)}, centred on the initial value."
        )
        return
    if len(variances) > matrices.MOST_ROWS:
        return  # so many free parameters are refused anyway
    priors.blocks["parcov"] = Block(list(variances), matrices.dense(blocks))
    # A study knows a file by its suffix, and has no tied parameters to count a block's rows by.
    if (
        path.suffix.lower() in matrices.PEST_SUFFIXES
        and all(parameters.renamed(name) == name for name in variances)
        and sum(len(block.names) for block in whole) <= matrices.MOST_ROWS
        and not any(block.is_by_position for block in whole)
    ):
        priors.files["parcov"] = os.path.relpath(path, draft.folder)
    draft.notes.append(
        f"parcov: {file} becomes a joint prior of {len(variances)} parameters, centred on their "
        "initial values."
    )


def _add_deviations(draft: Draft, priors: Priors) -> None:
    deviations = {}
    for name, one in priors.parameters.free.items():
        with draft.going_on():
            if deviation := deviation_of(one.row):
                deviations[name] = deviation
    covered = priors.covered
    if overruled := [name for name in deviations if name in covered]:
        draft.notes.append(f"parcov comes before the standard_deviation of {some_of(overruled)}.")
    if added := {name: sd**2 for name, sd in deviations.items() if name not in covered}:
        priors.variances |= added
        draft.notes.append(
            f"standard_deviation gives the prior of {some_of(added)}, centred on the initial value."
        )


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


def _add_group(draft: Draft, priors: Priors, group: str, file: str) -> None:
    """Preferred values with a covariance matrix, which PEST uses in place of their weights.

    If the equations f p = b have errors of covariance C, then p has the covariance C / (f f').
    """
    members = {label: one for label, one in priors.equations.items() if one.group == group}
    if not any(one.weight for one in members.values()):
        return
    errors = matrices.read_square(locate(draft.folder, file), len(members))
    terms = [term for one in members.values() for term in one.factors.items()]
    names = [name for (name, _), _ in terms]
    factors = np.array([factor for _, factor in terms])
    if not (
        all(one.is_preference(priors.parameters) for one in members.values())
        and len(set(names) - priors.covered) == len(names)
    ):
        raise InputError(
            f"the group {group} has a covariance file, {file}; that needs weighted equations that "
            "each give the preferred value of one parameter, which has no other prior"
        )
    values = np.array([one.value for one in members.values()])
    priors.centres |= dict(zip(names, (values / factors).tolist(), strict=True))
    priors.blocks[f"group {group}"] = Block(names, errors / np.outer(factors, factors))
    priors.equations = {key: one for key, one in priors.equations.items() if key not in members}
    draft.notes.append(
        f"The group {group} and its covariance file, {file}, become a joint prior of {len(names)} "
        "parameters, centred on their preferred values. It is not part of the misfit."
    )


def _add_default(draft: Draft, priors: Priors, states_spread: bool) -> None:
    """PESTPP-IES's prior (PEST++ manual, 9.2.2), for each parameter that has none."""
    given = draft.control.option("par_sigma_range")
    if (spread := parse_number(given or _SIGMA_RANGE)) is None or spread <= 0:
        raise InputError(f"the option par_sigma_range is {given!r}; give a number above 0")
    # An equation of several parameters leaves their common level open, so it is not enough.
    preferences = (one for one in priors.equations.values() if len(one.factors) == 1)
    covered = priors.covered | {name for one in preferences for name, _ in one.factors}
    free = priors.parameters.free
    if not (left := {name: one for name, one in free.items() if name not in covered}):
        return
    if len(free) <= MOST_UNIFORM and not given and not states_spread:
        draft.notes.append(f"The prior of {some_of(left)} is uniform between the bounds.")
        return
    for name, one in left.items():
        priors.variances[name] = ((one.scaled(one.high) - one.scaled(one.low)) / spread) ** 2
    draft.notes.append(
        f"The prior of {some_of(left)} is PESTPP-IES's default: normal on the parameter's scale, "
        f"centred on its initial value, with {spread:g} standard deviations between the bounds."
    )


def _pool(draft: Draft, priors: Priors) -> None:
    """In place of more equations than a study's file can list."""
    free, equations = priors.parameters.free, priors.equations.values()
    fault = InputError(
        f"its {len(equations)} equations cannot be made one joint prior; give fewer, "
        "or take each parameter as it is transformed, and give each a prior"
    )
    if not all(one.is_on_scale(priors.parameters) for one in equations):
        raise fault
    centres = {name: one.scaled(one.start) for name, one in free.items()} | priors.centres
    alone = Block(list(priors.variances), np.array(list(priors.variances.values())))
    try:
        priors.centres, block = pooled([alone, *priors.blocks.values()], centres, equations)
    except np.linalg.LinAlgError:
        raise fault from None
    draft.notes.append(
        f"The {len(equations)} equations of prior information, each with a sigma of 1 / weight, "
        "are too many to list. They are pooled with any other prior into the one joint prior that "
        "all of them imply, and are not part of the misfit."
    )
    priors.blocks = {"pooled": block}
    for replaced in (priors.variances, priors.files, priors.equations):
        replaced.clear()
