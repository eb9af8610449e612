"""What a study file may say, and the message for what it may not."""

from pathlib import Path

import pytest

from rarebench.study.document import StudyError, read_document
from rarebench.study.plan import plan_studies

ROOT = Path(__file__).parents[2]
SCHEMAS = ROOT / "workflow" / "schemas"


def test_a_method_multiplies_only_its_own_options(load):
    study = load()
    assert len(study.cells) == 2 * 3 * 2
    assert list(map(str, study.methods)) == ["splitting", "i2s(alpha=0.05)", "i2s(alpha=0.1)"]


def test_exponents_are_numbers(load):
    study = load(("[50, 80]", "1e4"), ("[0.05, 0.1]", "1e-3"))
    assert {(cell.n, type(cell.n)) for cell in study.cells} == {(10000, int)}
    assert study.methods[1].arguments == {"alpha": 0.001}


def test_one_cell_however_it_is_spelt(load):
    study = load(
        ("[1, 1.5]", "[4, 4.0]\n  - {name: brownian_bridge, barrier: 4, scheme: exact}"),
        ("[0.05, 0.1]", "0.05\n  - name: i2s"),
        ("[50, 80]", "[100, 1e2]"),
    )
    assert len(study.cells) == 2


def test_a_list_in_a_list_is_one_value(load):
    study = load(("[1, 1.5]", "2"), ("alpha: [0.05, 0.1]", "levels: [[1, 2], equal]"))
    assert [method.arguments["levels"] for method in study.methods[1:]] == [[1, 2], "equal"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows(load, encoding):
    study = load(("scan", "Étude-2 b"), ("\n", "\r\n"), encoding=encoding)
    assert (study.name, len(study.cells)) == ("Étude-2 b", 12)


def test_a_legacy_code_page_is_refused(load):
    with pytest.raises(StudyError, match="save the file as UTF-8"):
        load(("scan", "Étude"), encoding="cp1252")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("models:", "modles:", r"line 5: modles: unknown key; did you mean 'models'"),
        ("seeds: 6\n", "", r"the key 'seeds' is missing"),
        ("seeds: 6", "seeds: 6\nseeds: 7", r'line 4: .*duplicate key "seeds"'),
        ("seeds: 6", "seeds: 0", r"line 3: seeds: must be a whole number of at least 1, but is 0"),
        ("seeds: 6", "seeds: 1e9", r"line 3: seeds: .* over the limit"),
        ("[50, 80]", "[50, 80.5]", r"line 4: n\[1\]: must be a whole number"),
        ("[50, 80]", "[]", r"line 4: n: must be .*, but is empty"),
        ("[50, 80]", "[50, 80", r"line 5: .*expected ',' or '\]'"),
        ("brownian_bridge", "brownian-bridge", r"line 6: .*did you mean 'brownian_bridge'"),
        ("brownian_bridge", "absent.py:model", r"line 6: .*no model file"),
        ("barrier", "barier", r"models\[0\].*did you mean 'barrier'"),
        ("[1, 1.5]", "[1, high]", r"models\[0\].*barrier must be a number"),
        ("[1, 1.5]", "2025-01-01", r"line 7: models\[0\].barrier: .*quote a date"),
        ("[1, 1.5]", "&a [*a]", r"refers to itself"),
        ("name: splitting", "splitting", r"line 9: methods\[0\]: must be an entry"),
        ("name: i2s", "name: I2S", r"line 10: methods\[1\].name: .*did you mean 'i2s'"),
        ("alpha", "alfa", r"line 11: methods\[1\].alfa: .*did you mean 'alpha'"),
        ("[0.05, 0.1]", "[]", r"line 11: methods\[1\].alpha: .*is empty"),
        ("alpha: [0.05, 0.1]", "levels: [[0.7, 0.2, 1]]", r"line 10: .*barrier=1\).*levels"),
        ("alpha: [0.05, 0.1]", "levels: [0.5, 1]", r"line 10: .*write it \[\[1, 2\]\]"),
        ("alpha: [0.05, 0.1]", "entrances: true", r"line 11: .*use rb.estimate"),
        ("seed: 3", "paper: figure_1", r"line 2: paper: .*did you mean 'figure1'"),
        ("methods:\n  - name: splitting", "paper: qq\nmethods:", r"line 8: paper: needs"),
    ],
)
def test_a_fault_is_named(load, old, new, message):
    with pytest.raises(StudyError, match=message):
        load((old, new))


@pytest.mark.parametrize("name", ["../up", "/tmp/x", "..", "a/b", '"{x}"', "$(x)", '"a\\n"', "-f"])
def test_a_name_cannot_leave_the_results(load, name):
    with pytest.raises(StudyError, match="line 1: name: must be"):
        load(("scan", name))


def test_a_huge_grid_is_refused_before_it_is_expanded(load):
    axes = "".join(f"\n    p{i}: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]" for i in range(12))
    with pytest.raises(StudyError, match="cells are over the limit"):
        load(("[1, 1.5]", "1" + axes))


def test_aliases_cannot_multiply_without_bound(tmp_path):
    levels = [f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]" for i in range(20)]
    (tmp_path / "bomb.yaml").write_text("\n".join(["a0: &a0 1", *levels]))
    with pytest.raises(StudyError, match="more than 100,000 values"):
        read_document(tmp_path / "bomb.yaml")


def test_the_shipped_studies_are_valid():
    config = read_document(ROOT / "config" / "config.yaml").content
    plans = plan_studies(config, ROOT / "config", SCHEMAS)
    assert set(plans) == {path.stem for path in (ROOT / "config").glob("i2s*.yaml")}


@pytest.mark.parametrize("name", ["smoke", "potentials", "methods"])
def test_a_shipped_study_is_found_by_its_name(name):
    config = {"study": name, "studies": [], "job_seconds": 20}
    assert list(plan_studies(config, ROOT / "config", SCHEMAS)) == [name]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"stduy": "smoke.yaml"}, "did you mean 'study'"),
        ({"study": "absent.yaml"}, "cannot read absent.yaml"),
        ({"study": "smok"}, "neither a file nor a shipped study; did you mean 'smoke'"),
        ({"studies": ["smoke.yaml", "smoke.yaml"]}, "both named 'smoke'"),
    ],
)
def test_a_fault_in_the_configuration_is_named(config, message):
    with pytest.raises(StudyError, match=message):
        plan_studies({"studies": [], "job_seconds": 20} | config, ROOT / "config", SCHEMAS)
