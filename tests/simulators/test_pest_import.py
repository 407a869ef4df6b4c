"""What an imported case means: its priors, its errors, and what the user is told."""

import math

import numpy as np
import pytest
from scipy import stats
from support import write_pest_case

from emuopt import InputError
from emuopt.cli import main
from emuopt.execution.runs import known_run
from emuopt.simulators.outcomes import attempt
from emuopt.study.pest_import import import_case
from emuopt.study.workspace import Workspace

LN_10 = 2.302585092994046
TWO = ["a log factor 10 0.1 1e5 g", "b none relative 2 -1 7 g"]
MANY = [*TWO, *(f"p{n} none relative 1 0 2 h" for n in range(29))]
COVARIANCE = "3 3 1\n4 0 -0.3\n0 1 0\n-0.3 0 0.25\n* row and column names\nB\nunknown\nA\n"


class Imported:
    """A case whose model reports its parameters' values, as the observations o1, o2 and so on."""

    def __init__(self, folder, parameters=TWO, more="", mode="estimation", files=(), **parts):
        names = [row.split()[0] for row in parameters if len(row.split()) > 2]
        observations = parts.get("observations", "o1 1 2 heads")
        count = observations.count("\n") + 1 - observations.startswith("obsnme")
        tables = {"parameter data": "\n".join(parameters), "observation data": observations}
        text = f"pcf\n* control data keyword\npestmode {mode}\n"
        files = dict(files)
        for section, rows in tables.items():
            if rows.startswith(("parnme", "obsnme")):
                files[f"{section[:3]}.txt"] = rows
                text += f"* {section} external\n{section[:3]}.txt sep w missing_values -\n"
            else:
                text += f"* {section}\n{rows}\n"
        text += "* model command line\ncp in.txt out.txt\n"
        text += f"* model input\nin.tpl in.txt\n* model output\nout.ins out.txt\n{more}\n"
        fields = "".join(f"~{name:24}~\n" for name in names if name != "parnme")
        readings = "".join(f"l1 !o{number + 1}!\n" for number in range(count))
        files = {"in.tpl": f"ptf ~\n{fields}", "out.ins": f"pif ~\n{readings}", **files}
        for name, content in {"case.pst": text, **files}.items():
            (folder / name).write_text(content)
        notes = []
        self.workspace = Workspace.read(import_case(folder / "case.pst", say=notes.append))
        self.said, self.study = " ".join(notes), self.workspace.study

    def misfit(self, **values):
        inputs = self.study.start[0] | values
        outcome = attempt(self.workspace.simulator(), inputs, "one")
        return self.workspace.goal.value(known_run(inputs, outcome))

    def prior(self, name):
        joint = self.workspace.goal.joint_prior
        priors = self.study.calibration.priors | (joint.marginals if joint else {})
        return priors[name].model_dump(exclude_none=True)

    def correlation(self, first, second):
        joint = self.workspace.goal.joint_prior
        names = list(joint.marginals)
        return joint.correlation[names.index(first), names.index(second)]


def test_few_parameters_are_uniform(tmp_path):
    case = Imported(tmp_path, MANY[:30])
    assert not case.study.calibration.priors
    assert "a, b, p0 and 27 more is uniform" in case.said
    assert case.study.budget == 1200


@pytest.mark.parametrize(
    ("parameters", "more", "spread"), [(MANY, "", 4), (TWO, "++par_sigma_range(5)", 5)]
)
def test_the_default_prior_spans_the_bounds(tmp_path, parameters, more, spread):
    case = Imported(tmp_path, parameters, more)
    assert case.prior("a") == pytest.approx({"median": 10, "sd": math.log(1e6) / spread})
    assert case.prior("b") == pytest.approx({"mean": 2, "sd": 8 / spread})
    assert f"with {spread} standard deviations between the bounds" in case.said


def test_many_parameters_go_to_a_table(tmp_path):
    header = "parnme partrans parchglim parval1 parlbnd parubnd pargp x y"
    rows = [f"{row} {number} 0.5" for number, row in enumerate(MANY)]
    case = Imported(tmp_path, [header, *rows, "c fixed factor 7 0 9 g - -"])
    a, p1, c = (case.study.parameters[name] for name in ("a", "p1", "c"))
    assert (a.low, a.high, a.scale, a.group) == (0.1, 1e5, "log", "g")
    assert (list(p1.at), p1.group, c.value, case.study.budget) == ([3, 0.5], "h", 7, 300)
    assert "parameters:" not in (tmp_path / "case.yaml").read_text()
    assert case.misfit() == pytest.approx((2 * (10 - 1)) ** 2)


def test_regularisation_is_a_prior_with_the_weights_as_written(tmp_path):
    more = """* prior information
r1 1.0 * log(a) = 0.5 3 regul_a
r2 2.0*b -1.0 * p0 = 1 0.5 regul_b extra
r3 1.0 * p1 = 1 0 regul_b
r4 1.0 * c = 1 1 regul_b
* regularisation
63 65
0.01 1e-10 1e10"""
    case = Imported(tmp_path, [*MANY, "c fixed factor 7 0 9 g"], more, "regularisation")
    terms = [2 * (100 - 1), 3 * (2 - 0.5), 0.5 * (2 * 5 - 1 - 1)]
    assert case.misfit(a=100.0, b=5.0) == pytest.approx(sum(term**2 for term in terms))
    assert "PHIMLIM 63 and WFINIT 0.01 play no part" in case.said
    assert "No free parameter affects r4" in case.said
    # Only a has a preferred value. A difference leaves the level of b and p0 open.
    assert {"b", "p0", "p1"} <= case.study.calibration.priors.keys()
    assert "a" not in case.study.calibration.priors


@pytest.mark.parametrize("has_parcov", [False, True])
def test_too_many_equations_become_the_prior_that_they_imply(tmp_path, monkeypatch, has_parcov):
    monkeypatch.setattr("emuopt.study.pest_case.priors.EQUATION_BYTES", 100)
    more = "* prior information\nr1 2 * log(a) = 3 4 r\nr2 1 * log(a) - 3 * b = 0.5 0.7 r"
    option = "++parcov(p.cov)" if has_parcov else "++par_sigma_range(4)"
    case = Imported(tmp_path, TWO, f"{more}\n{option}", files={"p.cov": COVARIANCE})
    # The moments of the product of the three densities, by quadrature.
    x, b = np.meshgrid(np.linspace(0, 3, 201), np.linspace(-4, 5, 201))
    density = stats.norm(3, 1 / 4).pdf(2 * x) * stats.norm(0.5, 1 / 0.7).pdf(x - 3 * b)
    if has_parcov:
        density *= stats.multivariate_normal([1, 2], [[0.25, -0.3], [-0.3, 4]]).pdf(
            np.dstack([x, b])
        )
    else:
        density *= stats.norm(2, 2).pdf(b)
    points, weights = np.array([x.ravel(), b.ravel()]), density.ravel()
    mean, covariance = points @ weights / weights.sum(), np.cov(points, aweights=weights, ddof=0)
    sd = np.sqrt(covariance.diagonal())
    assert case.prior("a") == pytest.approx({"median": 10 ** mean[0], "sd": sd[0] * LN_10})
    assert case.prior("b") == pytest.approx({"mean": mean[1], "sd": sd[1]})
    assert case.correlation("a", "b") == pytest.approx(covariance[0, 1] / sd.prod())
    assert "pooled" in case.said
    assert not case.study.calibration.equations


@pytest.mark.parametrize(("file", "used"), [("prior.cov", "prior.cov"), ("prior.dat", "case-")])
def test_parcov_is_a_joint_prior_in_logarithms_to_base_ten(tmp_path, file, used):
    parameters = [*TWO, "c none relative 1 0 2 g"]
    case = Imported(tmp_path, parameters, f"++parcov({file})", files={file: COVARIANCE})
    assert case.prior("a") == pytest.approx({"median": 10, "sd": 0.5 * LN_10})
    assert case.prior("b") == pytest.approx({"mean": 2, "sd": 2})
    assert case.prior("c") == pytest.approx({"mean": 1, "sd": 0.5})
    assert case.correlation("a", "b") == pytest.approx(-0.3)
    assert case.study.calibration.joint_priors["parcov"].covariance.startswith(used)


def test_standard_deviations_are_priors_and_parcov_comes_first(tmp_path):
    header = "parnme partrans parchglim parval1 parlbnd parubnd pargp standard_deviation"
    file = "START STANDARD_DEVIATION\nb 3\nEND STANDARD_DEVIATION"
    parameters = [header, f"{TWO[0]} 0.2", f"{TWO[1]} 9"]
    case = Imported(tmp_path, parameters, "++parcov_filename(b.unc)", files={"b.unc": file})
    assert case.prior("a") == pytest.approx({"median": 10, "sd": 0.2 * LN_10})
    assert case.prior("b") == pytest.approx({"mean": 2, "sd": 3})
    assert "parcov comes before the standard_deviation of b" in case.said


def test_a_groups_covariance_takes_the_place_of_its_weights(tmp_path):
    more = """* observation groups
heads 12.5
regul c.dat
* prior information
r1 2 * log(a) = 4 7 regul
r2 -1 * b = -3 7 regul"""
    case = Imported(tmp_path, TWO, more, files={"c.dat": "1 0.9\n0.9 9\n"})
    assert case.prior("a") == pytest.approx({"median": 100, "sd": 0.5 * LN_10})
    assert case.prior("b") == pytest.approx({"mean": 3, "sd": 3})
    assert case.correlation("a", "b") == pytest.approx(-0.3)
    assert not case.study.calibration.equations
    assert "target misfit of the group heads, 12.5, is not used" in case.said


@pytest.mark.parametrize(
    ("row", "low", "high"),
    [
        ("o2 3 2 less_heads - -", 0, 4),
        ("o2 3 2 g_heads - -", 3, 0),
        ("o2 3 2 lowland - -", 3, 4),
        ("o2 3 2 heads 4 -", 0, 3),
        ("o2 3 2 heads 4 1e0", 1, 3),
        ("o2 3 2 l_heads - 1", 0, 4),
    ],
)
def test_an_inequality_counts_only_when_it_is_broken(tmp_path, row, low, high):
    rows = f"obsnme obsval weight obgnme less_than greater_than\no1 10 1 heads - -\n{row}"
    case = Imported(tmp_path, observations=rows)
    assert case.misfit(b=0.0) == pytest.approx((2 * low) ** 2)
    assert case.misfit(b=7.0) == pytest.approx((2 * high) ** 2)


def test_a_stated_error_comes_before_the_weight(tmp_path):
    rows = "obsnme obsval weight obgnme standard_deviation\no1 9 1 h 0.1\no2 0 3 h -\no3 0 0 h 1"
    parameters = [*TWO, "c fixed factor 7 0 9 g"]
    case = Imported(tmp_path, parameters, observations=rows)
    assert case.misfit() == pytest.approx((1 / 0.1) ** 2 + (3 * 2) ** 2)
    assert "standard_deviation gives the sigma of o1," in case.said


def test_obscov_holds_variances(tmp_path):
    files = {"o.cov": "1 1 -1\n0.25\n* row and column names\no1\n"}
    case = Imported(tmp_path, more="++obscov(o.cov)", files=files, observations="o1 7 100 h")
    assert case.misfit() == pytest.approx((3 / 0.5) ** 2)


def test_a_weighted_value_that_looks_like_a_code_is_fitted(tmp_path):
    case = Imported(tmp_path, observations="o1 -999 0.01 h")
    assert case.misfit() == pytest.approx(10.09**2)
    assert "-999 looks like a code" in case.said


def test_tie_by_group_spares_those_with_followers(tmp_path):
    rows = ["a none factor 2 1 9 g", "b none factor 6 1 9 g", "c none factor 1 1 9 g"]
    rows += ["d tied factor 5 1 9 g", "e none factor 1 1 9 h", "d c"]
    case = Imported(tmp_path, rows, "++tie_by_group(True)", observations="o1 0 0 h\no2 0 1 h")
    assert list(case.study.parameters) == ["a", "c", "e"]
    assert case.misfit(a=3.0) == pytest.approx(9**2)


def test_the_bounds_of_tied_parameters_can_narrow_their_parents(tmp_path):
    rows = ["a none factor 2 0 9 g", "b tied factor -8 -20 -2 g", "b a"]
    case = Imported(tmp_path, rows, "++enforce_tied_bounds(true)")
    assert (case.study.parameters["a"].low, case.study.parameters["a"].high) == (0.5, 5)


def test_every_option_that_is_not_used_is_named(tmp_path):
    more = "++ ies_par_en(p.csv) brand_new(1) # old(2)\n++#older(3)\n++opt_risk(0.9)"
    case = Imported(tmp_path, [*TWO, "c none factor 1.5-1 0.15 0.15 g"], more)
    assert "ies_par_en is not used: the prior is not taken from an ensemble." in case.said
    assert "opt_risk is not used" in case.said
    assert "These options are not used: brand_new." in case.said
    assert "two equal bounds are fixed: c." in case.said
    assert "# - These options are not used: brand_new.\n" in (tmp_path / "case.yaml").read_text()


def test_a_refusal_gives_all_its_reasons(tmp_path):
    rows = [
        *TWO,
        "c log factor 1 0 2 g",
        "d none factor 5 0 2 g 2 0",
        "e tied factor 1 0 2 g",
        "e d",
    ]
    more = "* model command line\nagain\n* svd assist\nx\n++tpl_force_decimal(true)\n++odd"
    observations = "\n".join(f"o{n} 1 -1 h" for n in range(1, 6))
    with pytest.raises(InputError) as refusal:
        Imported(tmp_path, rows, more, "pareto", observations=observations)
    reasons = ["`* svd assist`", "'odd'", "2 model command lines", "c is log-transformed"]
    reasons += [
        "d starts at 5",
        *["weight is -1"] * 2,
        "(and 2 more like it)",
        "pareto",
        "tpl_force",
    ]
    lines = str(refusal.value).splitlines()[1:]
    assert len(lines) == len(reasons)
    assert all(any(reason in line for line in lines) for reason in reasons)


@pytest.mark.parametrize(
    ("more", "file", "words"),
    [
        ("++par_sigma_range(0)", "", "par_sigma_range is '0'"),
        ("++parcov(c.cov)", "1 1 -1\n1\n* names\nz", "none of the adjustable"),
        ("++parcov(c.cov)", "1 1 -1\n0\n* names\nb", "b has no variance"),
        ("++parcov(c.cov)", "2 2 1\n1 2\n2 1\n* names\na\nb", "positive definite"),
        ("++obscov(c.cov)", "2 2 1\n1 .5\n.5 1\n* names\no1\no2", "correlated errors"),
        ("* prior information\nr 1 * log(b) = 1 1 r", "", "b can be 0 or less"),
        ("* prior information\nr 1 * b = 1", "", "no value or no weight"),
        ("* observation groups\nr c.cov\n* prior information\nr 1 * a = 1 1 r", "1", "preferred"),
        ("* observation data external\nc.cov", "name;value\no3;1", "line 1: no column .* `sep`"),
        ("* observation data external\nc.cov skip 1", "", "skip cannot be honoured"),
        ("* observation data external\nc.cov", "name,value,weight,cycle\no3,1,1,0:4", "cycle"),
    ],
)
def test_nothing_is_left_of_a_refused_case(tmp_path, more, file, words):
    with pytest.raises(InputError, match=words):
        Imported(tmp_path, more=more, files={"c.cov": file}, observations="o1 1 1 h\no2 1 1 h")
    assert not [*tmp_path.glob("*.yaml"), *tmp_path.glob("*-observed"), *tmp_path.glob("results")]


def test_old_spellings_and_windows_names_are_read(tmp_path):
    case = write_pest_case(tmp_path)
    text = case.read_text().replace("in.tpl", ".\\IN.TPL").replace("4 4 1 1", "4 9 1 1")
    heading = "* group definitions and derivative data\ng relative 0.01\n* parameter data"
    case.write_text(text.replace("* parameter data", heading) + "\x1a\0\0")
    with (tmp_path / "out.ins").open("a") as file:
        file.write("\x1a")
    notes = []
    study = Workspace.read(import_case(case, say=notes.append)).study
    assert study.objective.templates == {"model in.txt": "in.tpl"}
    assert "count 9 rows of observation data, but there are 4" in notes[-1]


def test_a_command_takes_the_place_of_a_batch_file(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    case = write_pest_case(tmp_path)
    case.write_text(case.read_text().replace("python3 model.py", "exe\\model\nrun.bat"))
    assert main(["import", str(case), "--command", " "]) == 2
    assert "--command is empty" in capsys.readouterr().err
    command = "wine run.bat 'a: #b'"
    assert main(["import", str(case), "--command", command]) == 0
    assert "in place of the case's own command" in capsys.readouterr().out
    assert Workspace.read(tmp_path / "case.yaml").study.objective.command == command


def test_no_observation_is_lost_for_its_name(tmp_path):
    files = {"out.ins": "pif ~\nl1 !o1!\nl1 !%o2!"}
    with pytest.raises(InputError, match="the name of the observation %o2"):
        Imported(tmp_path, observations="o1 1 1 h\n%o2 1 1 h", files=files)


def test_parcov_follows_a_parameter_that_is_renamed(tmp_path):
    files = {"p.cov": COVARIANCE.replace("B", "mean")}
    case = Imported(tmp_path, [TWO[0], "mean none factor 2 -1 7 g"], "++parcov(p.cov)", files=files)
    assert case.correlation("a", "mean_") == pytest.approx(-0.3)


def test_rows_that_go_by_position_count_tied_parameters(tmp_path):
    block = "file m.dat\nfirst_parameter b\nlast_parameter a"
    files = {
        "p.unc": f"START COVARIANCE_MATRIX\n{block}\nEND COVARIANCE_MATRIX",
        "m.dat": COVARIANCE.partition("*")[0],
    }
    parameters = [TWO[1], "t tied factor 1 0 9 g", TWO[0], "t b"]
    case = Imported(tmp_path, parameters, "++parcov(p.unc)", files=files)
    assert case.prior("a") == pytest.approx({"median": 10, "sd": 0.5 * LN_10})


def test_the_budget_fits_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("emuopt.study.pest_import.MOST_RESIDUALS", 101)
    assert Imported(tmp_path, observations="o1 1 1 h\no2 1 1 h").study.budget == 50
