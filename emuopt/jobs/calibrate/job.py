"""The declaration of a calibration."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emuopt.errors import InputError
from emuopt.execution.runs import Run
from emuopt.jobs.calibrate import account, joint_priors, refinement
from emuopt.jobs.calibrate.choice import method_for
from emuopt.jobs.calibrate.ensemble.batches import batch_size, prior_draws, require_resolvable
from emuopt.jobs.calibrate.matching import Undecided, Unmatched
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.results.calibration import CANNOT_TELL, ENSEMBLE
from emuopt.results.display import Row, a_few
from emuopt.results.many_parameters import MOST_LISTED, in_percent
from emuopt.space.space import Inputs, Space
from emuopt.stages import shared
from emuopt.stages.context import Context
from emuopt.stages.job import Job, Share, Stage, section_of

_STAGES = "emuopt.jobs.calibrate.stages"
# Names the form of the posterior. A stored sample of another form is drawn again, from its runs.
LIKELIHOOD = "expected, with every error parameter sampled"
_TRIALS = 5  # of the first batch's points, which `emuopt check` runs in turn


def problem_of(context: Context) -> InverseProblem:
    assert isinstance(context.goal, Misfit)
    study = context.study
    return InverseProblem(context.space, context.goal, study.calibration.priors, study.noisy)


def _digest(context: Context) -> str:
    """Of the measurements as they are read, with their errors, and of the priors."""
    return problem_of(context).digest()


_AFTER_DESIGN = (
    Stage(
        "calibrate",
        f"{_STAGES}:calibrate",
        "calibrating",
        follows=("design", "evaluate_design"),
        settings=("calibration.priors", "calibration.method", "budget", *shared.ADAPTIVE),
        inputs=_digest,
        writes=("calibration",),
        spends=("design", "calibration"),
    ),
    Stage(
        "posterior",
        f"{_STAGES}:posterior",
        "sampling the posterior",
        follows=("calibrate",),
        settings=("calibration.draws",),
        inputs=lambda context: LIKELIHOOD,
        writes=("posterior",),
        results=("posterior.nc",),
    ),
)


def _usual_shares(study: Any) -> dict[str, int]:
    """The ensemble method's first batch takes the place of a design."""
    size = refinement.design_size(Space(study.kinds).dimension, study.budget)
    return {"design": 0 if _is_ensemble(study) else size, "calibration": study.budget}


def _is_ensemble(study: Any) -> bool:
    return method_for(study.calibration.method, Space(study.kinds), study.budget) == ENSEMBLE


def _trial_points(context: Context) -> list[Inputs]:
    points = prior_draws(problem_of(context), _TRIALS, context.entropy("calibration"))
    return [context.space.decode(point) for point in points]


def _batch_size(study: Any) -> int:
    return int(batch_size(study.budget) if _is_ensemble(study) else study.batch_size)


def _goal(study: Any, folder: Path, lenient: bool) -> Misfit:
    section = study.calibration
    start = study.start[0] if study.start else {}
    setting = joint_priors.Setting(study.kinds, section.priors, study.layout, start, folder)
    try:
        joint = joint_priors.correlated(section.joint_priors, setting)
    except InputError as error:
        raise InputError(f"calibration.{error}") from None
    return Misfit(limits=study.limits, gauges=section.gauges(folder, lenient), joint_prior=joint)


def _tables(config: Mapping[str, Any]) -> Iterator[Any]:
    section = section_of(config, "calibration")
    yield from section_of(section, "observed").values()
    for label in (joint := section_of(section, "joint_priors")):
        if isinstance(covariance := section_of(joint, label).get("covariance"), str):
            yield covariance


def _interval_rows(summary: Mapping[str, Any]) -> list[Row]:
    rows = []
    if len(summary["calibration"]["intervals"]) > MOST_LISTED:
        untold = {"parameters": len(summary["calibration"]["intervals"]), "intervals": CANNOT_TELL}
        return in_percent(summary["calibration"]["groups"]) or [untold]
    for name, (low, _, high) in summary["calibration"]["intervals"].items():
        interval = {"90% interval": CANNOT_TELL} if low is None else {"5%": low, "95%": high}
        rows.append({"parameter": name, "best fit": summary["optima"][0][name]} | interval)
    return rows


def _check(context: Context) -> None:
    """A study that has results already stays open, however large it is."""
    problem = problem_of(context)
    if not (context.output / "fitted.csv").exists():
        problem.require_memory(context.study.budget)


def _require_matching(context: Context) -> None:
    """A gauge may have yet to say how it is matched with runs that an earlier release took."""
    succeeded = [run for run in context.ledger.runs if not run.error]
    for gauge in problem_of(context).gauges if succeeded else ():
        try:
            gauge.simulated(succeeded[-1])
        except Undecided as error:
            raise InputError(
                f"calibration.observed.{gauge.name}: {error}. The runs so far are kept, but any "
                "earlier results are in doubt"
            ) from None
        except Unmatched:
            continue


def _changes(context: Context) -> Iterator[str]:
    return account.changed_measurements(context.output, problem_of(context).gauges)


def _describe(context: Context) -> Iterator[str]:
    problem, study = problem_of(context), context.study
    for gauge in problem.gauges:
        yield from account.as_read(gauge)
    if joint := problem.goal.joint_prior:
        free = problem.space.free
        uniform = [name for name in free if name not in problem.priors]
        yield f"Joint priors cover {len(joint.marginals)} of the {len(free)} free parameters."
        if uniform:
            yield f"These have only their bounds for a prior: {a_few(uniform)}."
    if _is_ensemble(study):
        require_resolvable(problem)
        yield f"The ensemble method will make its runs in batches of about {_batch_size(study)}."


def _describe_run(context: Context, run: Run) -> Iterator[str]:
    for gauge in problem_of(context).gauges:
        yield from account.as_matched(gauge, run)


CALIBRATE = Job(
    name="calibrate",
    is_chosen=lambda settings: bool(settings.get("calibration")),
    stages=lambda study: [*shared.design_stages(study), *_AFTER_DESIGN],
    shares=(shared.DESIGN, Share("calibration", _digest, data=_digest, takes_the_rest=True)),
    fixed_shares=lambda study: {"design": study.design.size},
    usual_shares=_usual_shares,
    goal=_goal,
    conclude=f"{_STAGES}:conclude",
    concludes_from=("calibration", "posterior"),
    concluding_settings=("layout",),
    results=("posterior.nc", "posterior.csv", "intervals.csv", "fitted.csv", "forecasts.csv"),
    figures=("fit", "residuals", "corner", "forecast", "groups", "maps"),
    batch_size=_batch_size,
    trial_points=_trial_points,
    measured_outputs=lambda study: study.calibration.outputs,
    uses_every_run=True,
    declared_tables=_tables,
    closing_table=_interval_rows,
    check=_check,
    check_runs=_require_matching,
    changes=_changes,
    describe=_describe,
    describe_run=_describe_run,
)
