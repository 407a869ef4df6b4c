"""The sections of a study that each choose a job. Docstrings are entries in the reference."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationInfo, field_validator

from emuopt.jobs.calibrate.section import CalibrationSection
from emuopt.jobs.pareto.section import ParetoSection
from emuopt.jobs.propagate.section import UncertaintySection
from emuopt.settings import Settings


class JobSections(Settings):
    # Each has `require_fit_for`, which is given the study's other sections.

    calibration: CalibrationSection | None = None
    """Makes the study a fit to measurements, in place of a search, discovery and selection."""
    uncertainty: UncertaintySection | None = None
    """Makes the study one of what uncertain inputs do to the outputs. `{}` is enough."""
    pareto: ParetoSection | None = None
    """Makes the study a search for the trade-off between several objectives."""

    @field_validator("*")
    @classmethod
    def _suits_the_rest(cls, section: Any, info: ValidationInfo) -> Any:
        study = info.data
        if info.field_name not in JobSections.model_fields or section is None:
            return section
        if rivals := [key for key in JobSections.model_fields if study.get(key)]:
            raise ValueError(
                f"the study has `{rivals[0]}` too; keep one. Studies with the same simulator and "
                "output folder share their runs"
            )
        if "objective" in study and "parameters" in study:
            kinds = {name: parameter.kind() for name, parameter in study["parameters"].items()}
            section.require_fit_for(study, kinds)
        return section


def with_empty_sections(config: Mapping[str, Any]) -> dict[str, Any]:
    """A job's key with nothing after it chooses that job, if its section needs nothing more."""
    filled = dict(config)
    for key, field in JobSections.model_fields.items():
        own = get_args(field.annotation)[0].model_fields.values()
        if key in config and config[key] is None and not any(one.is_required() for one in own):
            filled[key] = {}
    return filled
