"""Priors under which parameters vary together, from their settings to their numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema, model_validator
from scipy import linalg

from emuopt.errors import InputError, suggestion
from emuopt.jobs.calibrate import covariances
from emuopt.jobs.calibrate.priors import Correlated, Prior, far_outside, prior_faults
from emuopt.settings import Number, Positive, Settings
from emuopt.simulators.pest.matrices import PEST_SUFFIXES, read_covariance
from emuopt.space.domain import Array
from emuopt.space.layout import Layout
from emuopt.space.parameters import Continuous, Kind

_SAME_SD = 0.01  # the share by which a parameter's own sd may differ from the joint one


def _file_or_matrix(given: Any) -> Any:
    if isinstance(given, str | Path):
        return str(given)
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise ValueError(f"got {given!r:.80}; give a file, or a square matrix as a list of rows")
    return given


Covariance = Annotated[
    Any, PlainValidator(_file_or_matrix), WithJsonSchema({"type": ["string", "array"]})
]


class JointPrior(Settings):
    """Give `covariance`, or a `range` over the parameters' places. Each parameter is normal if it
    has a `mean`, and log-normal if it has a `median`. With neither, it is as its own prior says, or
    else centred on its `start`, and log-normal if its scale is `log`.
    """

    parameters: Annotated[list[str], Field(min_length=1)] | None = None
    """By default, the group that has this entry's label, or else those that the file names."""
    mean: Number | list[Number] | dict[str, Number] | None = None
    """One for all, or one for each by name. A list follows the order of `parameters`, or without
    that key, the order of the study's own."""
    median: Positive | list[Positive] | dict[str, Positive] | None = None
    """Likewise."""
    covariance: Covariance | None = None
    """Of the values, or of the natural logarithms of those that are log-normal: a list of rows, or
    a CSV or xlsx file with names in its header. PEST's .cov, .mat, .unc, .jcb and .jco files are
    read too, with their logarithms to base 10."""
    range: Positive | list[Positive] | None = None
    """The distance over which parameters are alike, or one along each coordinate. The correlation
    has fallen to 0.37 there, or to 0 if the variogram is spherical."""
    sill: Positive | None = None
    """The variance that neighbours share. By default each parameter has its own prior's."""
    nugget: Annotated[Number, Field(ge=0)] = 0
    """A further variance, which they do not share."""
    variogram: Literal["exponential", "gaussian", "spherical"] = "exponential"
    """How the correlation falls with distance."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.covariance is None) == (self.range is None):
            raise ValueError("give either covariance or range")
        if self.mean is not None and self.median is not None:
            raise ValueError("got mean and median; keep mean if it is normal, median if log-normal")
        if self.range is None and (self.sill or self.nugget or self.variogram != "exponential"):
            raise ValueError("sill, nugget and variogram go with range; remove them")
        if self.nugget and not self.sill:
            raise ValueError(f"got a nugget of {self.nugget:g} and no sill; add one")
        return self


@dataclass(frozen=True)
class Setting:
    """All else that a joint prior may refer to."""

    kinds: Mapping[str, Kind]
    priors: Mapping[str, Prior]
    layout: Layout
    start: Mapping[str, Any]
    folder: Path = Path()


def correlated(joint: Mapping[str, JointPrior], setting: Setting) -> Correlated | None:
    """All of them as one, in which parameters of different entries are independent."""
    marginals: dict[str, Prior] = {}
    blocks = []
    for label, one in joint.items():
        try:
            own, correlation = _Entry(label, one, setting).resolved()
            if twice := next((name for name in own if name in marginals), None):
                raise InputError(f"{twice} is in another joint prior too; keep it in one")
        except InputError as error:
            raise InputError(f"joint_priors.{label}: {error}") from None
        marginals |= own
        blocks.append(correlation)
    return Correlated(marginals, linalg.block_diag(*blocks)) if blocks else None


@dataclass(frozen=True)
class _Entry:
    label: str
    given: JointPrior
    setting: Setting

    def resolved(self) -> tuple[dict[str, Prior], Array]:
        """Of its parameters that are free. One that is fixed drops out."""
        in_file, covariance = self._read()
        names = self._names(in_file)
        free = [place for place, name in enumerate(names) if self.setting.kinds[name].width]
        if not free:
            raise InputError("all its parameters are fixed; remove it")
        centres = [self._centre(names, place) for place in free]
        if covariance is None:
            covariance = self._spatial([names[place] for place in free])
        else:
            rows = self._rows(names, free, in_file, len(covariance))
            covariance = covariance[np.ix_(rows, rows)]
        names = [names[place] for place in free]
        try:
            sds, correlation = covariances.split_covariance(covariance, names)
        except InputError as error:
            raise InputError(f"covariance: {error}") from None
        parts = zip(names, centres, sds.tolist(), strict=True)
        marginals = {name: self._marginal(name, centre, sd) for name, centre, sd in parts}
        kinds = self.setting.kinds
        for fault in list(prior_faults(marginals, kinds)) or far_outside(marginals, kinds):
            raise InputError(fault)
        return marginals, correlation

    @property
    def _is_pests(self) -> bool:
        given = self.given.covariance
        return isinstance(given, str) and Path(given).suffix.lower() in PEST_SUFFIXES

    def _read(self) -> tuple[list[str] | None, Array | None]:
        """The covariance, with any names of its rows, spelt as the parameters are."""
        given = self.given.covariance
        if given is None:
            return None, None
        if not isinstance(given, str):
            return _labelled(given)
        path, kinds = self.setting.folder / given, self.setting.kinds
        names: list[str] | None
        try:
            if self._is_pests:
                names, covariance = read_covariance(path, [name.lower() for name in kinds])
            else:
                names, covariance = covariances.read_matrix(path)
        except InputError as error:
            where = "" if path.name in str(error) else f"{given}: "
            raise InputError(f"covariance: {where}{error}") from None
        spellings = {name.lower(): name for name in kinds}
        spelt = [x if x in kinds else spellings.get(x.lower(), x) for x in names or ()]
        return spelt or None, covariance

    def _names(self, in_file: list[str] | None) -> list[str]:
        kinds, layout = self.setting.kinds, self.setting.layout
        names = self.given.parameters or layout.members(self.label) or in_file
        alike = {x for x in layout.groups.values() if x.strip().lower() == self.label.lower()}
        if not self.given.parameters and (others := sorted(alike - {self.label})):
            raise InputError(
                f"{layout.members(others[0])[0]} is in the group {others[0]!r}; spell that "
                f"{self.label!r}, or give it a clearly different label"
            )
        if not names:
            groups = list(dict.fromkeys(layout.groups.values()))
            other = f", or label it as a group ({suggestion(self.label, groups)})" if groups else ""
            raise InputError(f"no group has that label; list its `parameters`{other}")
        if unknown := next((name for name in names if name not in kinds), None):
            remedy = suggestion(unknown, kinds)
            raise InputError(f"{unknown!r} is not a parameter; {remedy:.200}")
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{twice} is named twice; name each parameter once")
        chosen = set(names)
        return self.given.parameters or [name for name in kinds if name in chosen]

    def _rows(
        self, names: list[str], free: list[int], in_file: list[str] | None, size: int
    ) -> list[int]:
        if in_file is None:
            if size not in (len(names), len(free)):
                raise InputError(
                    f"covariance: it has {size} rows; give one for each of {len(names)} parameters"
                )
            return free if size == len(names) else list(range(size))
        rows = {name: row for row, name in enumerate(in_file)}
        if len(rows) < len(in_file):
            raise InputError("covariance: it names a parameter twice; name each once")
        if lacking := [names[place] for place in free if names[place] not in rows]:
            raise InputError(f"covariance: it lacks {lacking[0]}; add it, or list `parameters`")
        return [rows[names[place]] for place in free]

    def _spatial(self, names: list[str]) -> Array:
        given, priors = self.given, self.setting.priors
        if (places := self.setting.layout.coordinates(names)) is None:
            raise InputError(
                "range: not all its parameters have the same number of coordinates; give each its "
                "place"
            )
        if isinstance(given.range, list) and len(given.range) not in (1, places.shape[1]):
            raise InputError(f"range: got {given.range}; give one, or {places.shape[1]}")
        correlation = covariances.spatial_correlation(places, given.range, given.variogram)
        if given.sill:
            return np.asarray(given.sill * correlation + given.nugget * np.eye(len(names)))
        if lacking := [name for name in names if name not in priors]:
            raise InputError(f"it has no sill, and {lacking[0]} no prior of its own; give either")
        sds = np.array([priors[name].sd for name in names])
        return np.asarray(correlation * np.outer(sds, sds))

    def _centre(self, names: list[str], place: int) -> dict[str, float]:
        """Its mean or its median, under that key."""
        name, kind = names[place], self.setting.kinds[names[place]]
        if not isinstance(kind, Continuous):
            raise InputError(f"{name} has choices; keep to parameters with low and high")
        for key in ("mean", "median"):
            if (given := getattr(self.given, key)) is None:
                continue
            if isinstance(given, list):
                if len(given) != len(names):
                    raise InputError(f"{key}: got {len(given)} values; give one, or {len(names)}")
                return {key: given[place]}
            if isinstance(given, dict) and name not in given:
                raise InputError(f"{key}: it lacks {name}; give one for each parameter")
            return {key: given[name] if isinstance(given, dict) else given}
        if own := self.setting.priors.get(name):
            return own.model_dump(include={"mean", "median"}, exclude_none=True)
        if name not in self.setting.start:
            raise InputError(f"{name} has no centre; give `mean`, or `median` if it is log-normal")
        return {"median" if kind.log else "mean": self.setting.start[name]}

    def _marginal(self, name: str, centre: dict[str, float], sd: float) -> Prior:
        kind = self.setting.kinds[name]
        if self._is_pests and isinstance(kind, Continuous):
            if kind.log != ("median" in centre):
                key, scale = ("median", "log") if kind.log else ("mean", "linear")
                raise InputError(f"a PEST file takes {name} on its {scale} scale; give it a {key}")
            sd *= np.log(10) if kind.log else 1
        marginal = Prior.model_validate({**centre, "sd": sd})
        if (own := self.setting.priors.get(name)) and not _agree(own, marginal):
            raise InputError(
                f"it gives {name} {_in_words(marginal)}, and its own prior {_in_words(own)}; "
                "remove one, or make them agree"
            )
        return marginal


def _labelled(matrix: Any) -> tuple[list[str] | None, Array]:
    """A pandas table counts by its labels, unless they are only its positions."""
    labels = list(getattr(matrix, "columns", ()))
    if not labels or labels == list(range(len(labels))):
        return None, np.asarray(matrix, dtype=float)
    if set(matrix.index) == set(labels) and matrix.index.is_unique:
        matrix = matrix.loc[labels]
    return list(map(str, labels)), np.asarray(matrix, dtype=float)


def _agree(own: Prior, joint: Prior) -> bool:
    centres = (own.mean, own.median) == (joint.mean, joint.median)
    return centres and abs(own.sd / joint.sd - 1) <= _SAME_SD


def _in_words(prior: Prior) -> str:
    centre = f"mean {prior.mean:g}" if prior.median is None else f"median {prior.median:g}"
    return f"{centre} and sd {prior.sd:.4g}"
