"""What becomes of the case's mode and its `++` options. Each is honoured, refused or named."""

from emuopt.study.pest_case.draft import Draft

# The spellings that PEST++ takes for one option.
PARCOV = ("parcov", "parcov_filename", "parameter_covariance")
OBSCOV = ("obscov", "obscov_filename", "observation_covariance")
TIE_BY_GROUP = ("tie_by_group", "tie_by_groups")
REGULARISED = ("regularisation", "regularization", "regul")  # values of PESTMODE

# The other modules read these.
_HONOURED = (
    *PARCOV,
    *OBSCOV,
    *TIE_BY_GROUP,
    *("pestmode", "phimlim", "wfinit", "par_sigma_range", "enforce_tied_bounds"),
)
# These change the text that the model is given, or how its output is read.
_REFUSED = ("additional_ins_delimiters", "tpl_force_decimal", "fill_tpl_zeros")
# These change the problem for one of PEST++'s programs. By the start of their names:
_CONSEQUENCES = {
    ("ies_par_en", "ies_parameter_en", "ies_use_empirical_prior"): (
        "the prior is not taken from an ensemble"
    ),
    ("ies_obs_en", "ies_observation_en"): "the errors are not taken from an ensemble",
    ("ies_weight", "ies_phi_factor"): "the weights are those of the control file",
    ("ies_drop_conflicts",): "observations that conflict with the prior are still fitted",
    ("ies_localizer",): "any observation may inform any parameter",
    ("ies_reg_factor", "reg_frac"): "the prior always counts in full",
    ("ies_enforce_bounds",): "the bounds always hold",
    ("forecasts", "predictions"): "every value that the instructions read gets a forecast",
    ("opt_", "mou_", "sqp_"): (
        "the study fits the observations, and does not solve the case's optimisation problem"
    ),
    ("gsa_",): "the study is a calibration, and no sensitivity analysis",
    ("da_",): "all the observations are fitted at once",
}


def review_options(draft: Draft) -> None:
    control = draft.control
    mode = control.option("pestmode").lower() or "estimation"
    if mode not in ("estimation", *REGULARISED):
        draft.faults.append(f"PESTMODE is {mode}; use estimation or regularisation")
    for option in _REFUSED:
        if control.is_on(option):
            draft.faults.append(f"the option {option} cannot be honoured; remove it")
    unused = [option for option in control.options if option not in (*_HONOURED, *_REFUSED)]
    for starts, consequence in _CONSEQUENCES.items():
        if given := [option for option in unused if option.startswith(starts)]:
            verb = "are" if given[1:] else "is"
            draft.notes.append(f"{', '.join(given)} {verb} not used: {consequence}.")
            unused = [option for option in unused if option not in given]
    if unused:
        draft.notes.append(f"These options are not used: {', '.join(unused)}.")
    _review_cycles(draft)
    _review_counts(draft)


def _review_cycles(draft: Draft) -> None:
    """PESTPP-DA runs the model once in each cycle. The number -1 stands for all of them."""
    rows = [row for table in draft.control.tables.values() for row in table if row.has("cycle")]
    cycles = {row.name("cycle").removesuffix(".0"): row for row in rows}
    cycles.pop("-1", None)
    if len(cycles) > 1 or any(":" in cycle for cycle in cycles):
        place = next(iter(cycles.values())).place
        draft.faults.append(
            f"{place}: the column cycle cannot be honoured; let one run of the model give all the "
            "observations"
        )
    for option in draft.control.options:
        if option.startswith("da_") and option.endswith("cycle_table"):
            draft.faults.append(f"the option {option} cannot be honoured; remove it")


def _review_counts(draft: Draft) -> None:
    for section, stated in draft.control.counts.items():
        if (found := len(draft.control.rows(section))) != stated:
            draft.notes.append(
                f"The control data count {stated} rows of {section}, but there are {found}. All "
                f"{found} are used."
            )
