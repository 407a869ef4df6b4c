"""The arguments of `calibrate` that say what is believed of its parameters beforehand."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from emuopt.errors import InputError, suggestion
from emuopt.jobs.calibrate.covariances import split_covariance
from emuopt.jobs.calibrate.joint_priors import JointPrior, Setting, correlated
from emuopt.jobs.calibrate.priors import Correlated, Prior, far_outside, prior_faults
from emuopt.labels import by_name
from emuopt.settings import Faults, validate
from emuopt.space.layout import Layout, Place
from emuopt.space.parameters import Continuous, Kind
from emuopt.space.space import Inputs, Space


def layout_of(space: Space, groups: Any, coordinates: Any) -> Layout:
    places = {}
    adapter: TypeAdapter[list[float]] = TypeAdapter(Place)
    for name, place in _by_parameter("coordinates", coordinates, space).items():
        try:
            places[name] = adapter.validate_python(np.asarray(place, dtype=float).tolist())
            np.asarray_chkfinite(places[name])
        except (TypeError, ValueError, ValidationError):
            raise InputError(
                f"coordinates: got {place!r:.60} for {name}; give one to three numbers"
            ) from None
    labels = _by_parameter("groups", groups, space)
    return Layout({name: str(label) for name, label in labels.items()}, places)


def priors_of(
    given: Any, joint: Any, space: Space, layout: Layout, starts: Sequence[Inputs]
) -> tuple[dict[str, Prior], Correlated | None]:
    """Those of single parameters, and the joint ones."""
    if hasattr(given, "cov_object"):
        if joint:
            raise InputError("priors: it is joint already; keep either that or joint_priors")
        return {}, _multivariate_normal(given, space)
    own = _own_priors(given, space)
    if not isinstance(joint := joint or {}, Mapping):
        raise InputError(f"joint_priors: got {joint!r:.80}; give a dict of settings by any label")
    entries = {
        str(label): validate(JointPrior, _as_in_a_study(one), f"joint_priors.{label}")
        for label, one in joint.items()
    }
    return own, correlated(entries, Setting(space.kinds, own, layout, starts[0] if starts else {}))


def _own_priors(given: Any, space: Space) -> dict[str, Prior]:
    given = by_name(given)
    if isinstance(given, list | tuple) and len(given) == len(space.names):
        given = dict(zip(space.names, given, strict=True))
    if not isinstance(given := {} if given is None else given, Mapping) and np.size(given):
        raise InputError(
            f"priors: got {given!r:.80}; give a dict by name, or one for each parameter, or a "
            "scipy.stats.multivariate_normal"
        )
    listed = dict(given).items()
    priors = {str(n): validate(Prior, x, f"priors.{n}") for n, x in listed if x is not None}
    if faults := list(prior_faults(priors, space.kinds)):
        raise Faults(*(f"priors.{fault}" for fault in faults))
    return priors


def _as_in_a_study(entry: Any) -> Any:
    """A pandas Series with names becomes a dict, and any other array a list."""
    if not isinstance(entry, Mapping):
        return entry
    plain = dict(entry)
    for key, given in entry.items():
        if (
            key in ("mean", "median")
            and hasattr(given, "loc")
            and given.index.inferred_type == "string"
        ):
            plain[key] = given.to_dict()
        elif key != "covariance" and hasattr(given, "tolist"):
            plain[key] = given.tolist()
    return plain


def _by_parameter(key: str, given: Any, space: Space) -> dict[str, Any]:
    """From a dict or a pandas object with their names, or from a sequence in their order."""
    if hasattr(given, "loc"):
        named = set(given.index) <= set(space.names)
        given = dict(zip(given.index, given.to_numpy(), strict=True)) if named else given.to_numpy()
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if (
            isinstance(given, str)
            or not hasattr(given, "__len__")
            or len(given) != len(space.names)
        ):
            raise InputError(
                f"{key}: got {given!r:.80}; give a dict by name, or one for each of the "
                f"{len(space.names)} parameters"
            )
        given = dict(zip(space.names, given, strict=True))
    for name in given.keys() - set(space.names):
        raise InputError(
            f"{key}: {name!r} is not a parameter; {suggestion(name, space.names):.200}"
        )
    return {name: one for name, one in given.items() if one is not None}


def _multivariate_normal(frozen: Any, space: Space) -> Correlated:
    """Of all the parameters, or of the free ones."""
    means, covariance = np.atleast_1d(frozen.mean), np.atleast_2d(frozen.cov)
    if len(means) not in (len(space.names), len(space.free)):
        raise InputError(
            f"priors: got a normal of {len(means)} variables; give one of {len(space.free)}, in "
            "the order of the bounds"
        )
    if len(means) > len(space.free):
        rows = [place for place, kind in enumerate(space.kinds.values()) if kind.width]
        means, covariance = means[rows], covariance[np.ix_(rows, rows)]
    kinds = [space.kinds[name] for name in space.free]
    try:
        sds, correlation = split_covariance(covariance, space.free)
    except InputError as error:
        raise InputError(f"priors: {error}") from None
    of_logs, marginals = _is_of_logs(kinds, means.tolist()), {}
    for name, kind, mean, sd in zip(space.free, kinds, means.tolist(), sds.tolist(), strict=True):
        is_log = of_logs and isinstance(kind, Continuous) and kind.log
        marginals[name] = Prior(median=np.exp(mean), sd=sd) if is_log else Prior(mean=mean, sd=sd)
    if faults := list(prior_faults(marginals, space.kinds)) or list(
        far_outside(marginals, space.kinds)
    ):
        raise InputError(f"priors: {faults[0]}")
    return Correlated(marginals, correlation)


def _is_of_logs(kinds: list[Kind], means: list[float]) -> bool:
    """On a log scale, the means are taken for whichever alone the bounds allow: the parameters'
    values, or their natural logarithms.
    """
    pairs = zip(kinds, means, strict=True)
    on_log = [(kind, mean) for kind, mean in pairs if isinstance(kind, Continuous) and kind.log]
    of_values = all(kind.low <= mean <= kind.high for kind, mean in on_log)
    of_logs = all(np.log(kind.low) <= mean <= np.log(kind.high) for kind, mean in on_log)
    if on_log and of_values == of_logs:
        raise InputError(
            "priors: some parameters have a log scale, and their bounds do not show whether the "
            "normal is of their values or of their natural logarithms; use joint_priors, with "
            "`mean` for the first or `median` for the second"
        )
    return of_logs
