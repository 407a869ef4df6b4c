import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PEST_CASE, write_pest_case

from emuopt import InputError
from emuopt.execution.runs import known_run
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.pest.instructions import Instructions
from emuopt.simulators.pest.templates import PestTemplate, TemplateField
from emuopt.study.config.reading import read_yaml
from emuopt.study.pest_import import import_case
from emuopt.study.workspace import Workspace

NUMBERS = st.floats(-1e6, 1e6).map(lambda x: float(f"{x:.4e}"))
KEYWORDS = {
    "case.pst": """pcf version=2
* control data keyword
noptmax 10   # PEST's own
* parameter data external
pars.csv
* observation data external
obs.txt sep=w missing_values=nan
* model command line
python3 model.py
* model input external
tpl.csv
* model output external
ins.csv
* prior information external
pi.csv
""",
    "pars.csv": """parnme,partrans,parval1,parlbnd,parubnd,pargp,scale,offset,partied
K,log,2.0,0.1,10,g,1,0,
k2,tied,6.0,0.1,10,g,1,0,K
mean,none,1.0,-3,3,g,2,0.5,
c,fixed,7.0,0,10,g,1,0,
""",
    "obs.txt": "name value weight group note\nh1 4.6 10 heads nan\nh2 7.6 10 heads a\n3 9 0 heads "
    "b\nq1 15 2 flows c\n",
    "tpl.csv": "pest_file,model_file\nin.tpl,model in.txt\n",
    "ins.csv": "pest_file,model_file\nout.ins,out.txt\n",
    "pi.csv": "pilbl,equation,weight,obgnme\npi1,1.0 * log(k) - 0.5 * mean = 0.3,2.0,prior\n",
}


@pytest.mark.parametrize(
    ("instructions", "output", "values"),
    [
        ("l2 [a]1:8 [b]9:16\n& [c]17:24", "x\n1236.5678495.000-900.000", [1236.567, 8495, -900]),
        ("l1 (a)4:5 (b)9:14", "  12.5D1,   7  ", [125, 7]),
        ("~OUT:~ w w w !a!", "no\nOUT: 2.5 4.5 -4.75 8", [-4.75]),
        ("l01 [a]01:03 t04 (b)05:06", "1.5 27", [1.5, 27]),
        ("l1 !dum! !dum! !a!", " one, 2,3", [3]),
        ("l1 t9 ~=~ !a!", "A = 1, B = 2", [2]),
        (
            "~STEP 10~ ~STRAIN~\nl1 ~=~ !a! ~%~",
            "STEP 10 STRESS\nx=1%\nSTEP 10 STRAIN\nx=2.5%",
            [2.5],
        ),
        ("~a b~ !A!\n~a b~ !B!", "a b 1 a b 5\r\na b 2\r\n", [1, 2]),
    ],
)
def test_each_kind_of_instruction(instructions, output, values):
    assert Instructions.parse(f"pif ~\n{instructions}").apply(output) == values


@pytest.mark.parametrize(
    ("instructions", "words"),
    [
        ("l3 !a!", "ends too soon"),
        ("~z~", "no later line"),
        ("l1 w ~z~", "no 'z'"),
        ("l2 !a!", "a is '[*]+'"),
        ("!a!", "must begin"),
        ("l1 [a]5:2", "not an instruction"),
        ("l1 ~open", "not an instruction"),
    ],
)
def test_an_instruction_that_cannot_be_followed_is_named(instructions, words):
    with pytest.raises(InputError, match=words):
        Instructions.parse(f"pif ~\n{instructions}").apply("1 2\n****\n")


@given(
    st.lists(
        st.tuples(NUMBERS, st.sampled_from("[(!"), st.integers(12, 25)), min_size=1, max_size=8
    )
)
def test_what_a_template_writes_instructions_read_back(fields):
    template, instructions, column = "ptf #\nx", "pif @\n@x@", 1
    for number, (_, kind, width) in enumerate(fields):
        template += f" #{f'P{number}':^{width - 2}}#"
        first, column = column + 2, column + 1 + width
        forms = {"[": f"[o{number}]{first}:{column}", "(": f"(o{number}){first}:{column}"}
        instructions += " " + forms.get(kind, f"!o{number}!")
    values = {f"p{number}": value for number, (value, *_) in enumerate(fields)}
    text = PestTemplate(template.encode()).render({"parameters": values}).decode()
    assert len(text) == column
    assert Instructions.parse(instructions).apply(text) == pytest.approx(
        list(values.values()), rel=1e-4
    )


@given(st.text("lwt~![]():&, 012a\n", max_size=30), st.text("a 1.,\n", max_size=20))
def test_no_instructions_crash(instructions, output):
    try:
        parsed = Instructions.parse(f"pif ~\nl1 {instructions}")
        values = parsed.apply(output)
    except InputError:
        return
    assert len(values) == len(parsed.names)


@pytest.mark.parametrize("files", [{}, KEYWORDS], ids=["classic", "keywords"])
def test_an_imported_case_has_pests_objective_function(tmp_path, files):
    workspace = Workspace.read(import_case(write_pest_case(tmp_path, **files)))
    (start,) = workspace.study.start
    assert start == {"k": 2, "mean_": 1, "c": 7}
    run = known_run(inputs := start | {"k": 1.0}, attempt(workspace.simulator(), inputs, "one"))
    # The model sees k = 1, k2 = 3, mean = 2.5 and c = 7, and so gives 3.5, 5.5 and 8.
    terms = [10 * (3.5 - 4.6), 10 * (5.5 - 7.6), 2 * (8 - 15), 2 * (0 - 0.5 - 0.3)]
    assert workspace.goal.value(run) == pytest.approx(sum(term**2 for term in terms))
    assert [gauge.name for gauge in workspace.goal.gauges] == [
        "heads",
        "flows",
        "prior information",
    ]
    assert (tmp_path / "results/runs/one/model in.txt").read_text().endswith("      1.\n")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("restart estimation", "restart prediction", "PESTMODE is prediction"),
        ("\nflows\n", "\nflows cov.mat\n", "covariance file"),
        ("python3 model.py", "run.bat", "run.bat is for Windows"),
        ("++max_run_fail(2)", "++obscov(o.cov)", "option obscov"),
        ("out.ins out.txt", "out.ins ..\\out.txt", "outside the case's folder"),
        ("q1 15 2 flows", "q1 15 2 flows\nq2 1 1 flows", "no instruction reads q2"),
        ("k2 K\n", "k2 c\n", "tied to c"),
        ("h1 4.6", "h1 4,6", "line 22: obsval is '4,6'"),
        pytest.param(
            "c fixed",
            "".join(f"p{i} none factor 1 0 2 g\n" for i in range(2000)) + "c fixed",
            "2002 adjustable",
            id="too many parameters",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, old, new, words):
    case = write_pest_case(tmp_path, **{"case.pst": PEST_CASE["case.pst"].replace(old, new)})
    with pytest.raises(InputError, match=words):
        import_case(case)
    assert not list(tmp_path.glob("*.yaml"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [("ptf ~\n~ k ~\n".encode("utf-16"), "UTF-16"), (b"ptf ~\r~ k ~\r", "CR alone")],
)
def test_a_template_that_no_model_could_read_is_refused_with_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        list(PestTemplate(data).spaces())


@pytest.mark.parametrize(
    ("instructions", "output", "value"),
    [
        ("l1 w w !a!", "CELL (1,2,3)  12.5  0.3", 12.5),
        ("l1 [a]8:13", "T(\N{DEGREE SIGN}C) -12.50".encode(), -12.5),
        ("~\N{DEGREE SIGN}C~ [a]7:12", "T(\N{DEGREE SIGN}C) -12.50".encode("cp1252"), -12.5),
        ("l2 !a!", "10 %\r50 %\n7.5\r\n", 7.5),
        ("l1 !a! ~E~", " 1.5E-03END", 0.0015),
        ("l1 !a! ~.~", " 12.75 m.", 12.75),
        ("l1 !a! ~.~", " 12.", 12),
        ("l1 [a]9:16", "1236.5678495.000-900.000", 8495),
        ("l1 [a]1:8", "0.147700123", 0.1477),
    ],
)
def test_what_pests_own_program_reads(instructions, output, value):
    assert Instructions.parse(f"pif ~\n{instructions}").apply(output) == [value]


@pytest.mark.parametrize(
    ("instructions", "output", "words"),
    [
        ("l1 ~,~ !a!", "1.0,,9.5", "where a should be is empty"),
        ("l1 !dum! !dum! !a!", "1, ,3,4", "is empty"),
        ("l1 !a!", ",9.5", "is empty"),
        ("l1 [a]5:12", "W1 -0.147700", "only part of '-0.147700'"),
        ("l1 [a]4:8", "1.-0.147", "only part of"),
        ("l1 [a]1:4", "1.25E-03", "only part of"),
        ("l1 [a]1:4", "12.75", "only part of"),
        ("l1 t2 !a!", " -0.5", "inside a number"),
        ("~STEP 1~ !a!", "STEP 10 5.0", "inside a number"),
    ],
)
def test_a_number_in_doubt_fails_the_run(instructions, output, words):
    with pytest.raises(InputError, match=words):
        Instructions.parse(f"pif ~\n{instructions}").apply(output)


def test_a_field_must_resolve_its_parameter(tmp_path):
    narrow = PestTemplate(b"ptf ~\n~ k ~")
    assert narrow.render({"parameters": {"k": 0.0123}}) == b".0123"
    with pytest.raises(InputError, match="does not fit in 5 characters"):
        narrow.render({"parameters": {"k": 1.5e-5}})
    files = {"in.tpl": PEST_CASE["in.tpl"].replace("~ k   ~", "~k~")}
    with pytest.raises(InputError, match=r"k = .* does not fit in 3 characters"):
        Workspace.read(import_case(write_pest_case(tmp_path, **files)))


def test_an_imported_case_in_full(tmp_path):
    (tmp_path / "results").mkdir()
    case = write_pest_case(tmp_path, **{"case.rec": "", "grid.dat": "", ".hidden": ""})
    study = read_yaml(import_case(case))
    assert (study["seed"], study["budget"], study["output"]) == (1, 80, "case-results")
    assert study["parameters"] == {
        "k": {"low": 0.1, "high": 10, "scale": "log"},
        "mean_": {"low": -3, "high": 3},
        "c": {"value": 7},
    }
    assert study["objective"]["files"] == ["grid.dat", "model.py", "results"]
    assert study["objective"]["fields"] == {
        "k2": {"parameter": "k", "scale": 3, "offset": 0},
        "mean": {"parameter": "mean_", "scale": 2, "offset": 0.5},
    }
    terms = {"log(k)": 1, "mean_": -0.5}
    assert study["calibration"]["equations"] == {
        "pi1": {"terms": terms, "value": 0.3, "sigma": 0.5}
    }
    assert (tmp_path / "case-observed/flows.csv").read_text() == "name,value,sigma\nq1,15.0,0.5\n"
    with pytest.raises(InputError, match="is there already"):
        import_case(case)


def test_prior_information_is_in_logarithms_to_base_ten(tmp_path):
    workspace = Workspace.read(import_case(write_pest_case(tmp_path)))
    run = known_run({"k": 100, "mean_": 1, "c": 7}, attempt(lambda *_: 0, {}, ""))
    assert workspace.goal.gauges[-1].simulated(run) == pytest.approx([2 - 0.5])


@pytest.mark.parametrize(
    ("written", "command"),
    [("run", "./run"), ("./run a", "./run a"), ('"sh run"', "sh run"), ("run.exe", "./run.exe")],
)
def test_the_command_is_one_that_a_shell_finds(tmp_path, written, command):
    text = PEST_CASE["case.pst"].replace("python3 model.py", written)
    case = write_pest_case(tmp_path, **{"case.pst": text, "run": "", "run.exe": ""})
    for name in ("run", "run.exe"):
        (tmp_path / name).chmod(0o755)
    assert read_yaml(import_case(case))["objective"]["command"] == command


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("case.pst", "15 2 flows", "15 -0.5 flows", "the weight is -0.5"),
        ("case.pst", "2.0 prior", "2.0 less_prior", "inequalities"),
        ("case.pst", "H2 7.6", "h1 7.6", "h1 is there twice"),
        ("case.pst", "c fixed", "c loose", "partrans is 'loose'"),
        ("case.pst", "0.5 * mean", "0.5 * c", "not a number times an adjustable"),
        ("case.pst", "mean = 0.3", "mean", "write the equation as"),
        ("case.pst", "python3 model.py", "python3 ../model.py", "leaves the case's folder"),
        ("case.pst", "python3 model.py", "a\nb", "2 model command lines"),
        ("in.tpl", "~ c  ~", "", "c is not in any template"),
        ("in.tpl", "~ c  ~", "~ c ~ ~ z ~", "z is not in the control file"),
        ("in.tpl", "~ c  ~", "~ c", "line 3 has a marker with no partner"),
        ("out.ins", "!3!", "!3! !z!", "z is read twice, or is not in"),
        ("out.ins", "!3!", "!3! l1", "line 2: a line advance must come first"),
    ],
)
def test_a_faulty_case_is_refused_by_name(tmp_path, file, old, new, words):
    with pytest.raises(InputError, match=words):
        import_case(write_pest_case(tmp_path, **{file: PEST_CASE[file].replace(old, new)}))


def test_a_field_with_only_a_scale_has_no_offset():
    fields = {"twice": TemplateField(parameter="k", scale=2), "same": TemplateField(parameter="k")}
    template = PestTemplate(b"ptf ~\n~twice~~same~", fields=fields)
    assert template.render({"parameters": {"k": 1.5}}).split() == [b"3.", b"1.5"]


def test_too_many_observations_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("emuopt.study.pest_import.MOST_OBSERVATIONS", 3)
    with pytest.raises(InputError, match="it has 4 observations, and the limit is 3"):
        import_case(write_pest_case(tmp_path))
