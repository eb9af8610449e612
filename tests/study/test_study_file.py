"""What a study file may say, and the message for what it may not."""

import itertools
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from rarebench.study import validation
from rarebench.study.document import StudyError, read_document
from rarebench.study.plan import plan_studies
from rarebench.study.sampling import most_telling_first

ROOT = Path(__file__).parents[2]
SCHEMAS = ROOT / "workflow" / "schemas"
OWN = """\
import rarebench as rb

def reservoir(top_level=3, B=0, b=0, Kind="", broken=False):
    def step(x, t, z, u):
        if broken:
            raise RuntimeError("boom")
        return (x[0] + z[0],)

    return rb.Chain(
        step=step, normals=1, start=(0.0,), horizon=5, score=lambda x, t: x[0], threshold=top_level
    )
"""
METHOD = """\
def plain_count(run, n, keep_share=0.5):
    if keep_share > 1:
        raise ValueError("keep_share must be at most 1")
    return run.start(n)
"""
BRIDGE = "brownian_bridge\n    barrier: [1, 1.5]"


@pytest.fixture(autouse=True)
def own(tmp_path):
    (tmp_path / "model.py").write_text(OWN)


@pytest.fixture(autouse=True)
def steady_clock(monkeypatch):
    """The check has time for twenty pairs, however busy the machine."""
    ticks = itertools.count(0, validation.SECONDS / 20.5)
    monkeypatch.setattr(validation, "time", SimpleNamespace(monotonic=lambda: next(ticks)))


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_saved_on_windows(load, encoding):
    study = load(("scan", "Étude-2 b"), ("\n", "\r\n"), encoding=encoding)
    assert (study.name, len(study.cells)) == ("Étude-2 b", 12)


def test_capitals_and_hyphens_name_the_same_cells(load):
    def cells(*edits):
        study = load(*edits)
        return [(cell.model.identity, cell.method.identity, cell.n) for cell in study.cells]

    plain = "name: [importance_sampling, crude]\n  - {name: ips, resampling: keep_survivors}"
    loud = "Name: [importance-sampling, CRUDE]\n  - {name: IPS, Resampling: Keep-Survivors}"
    edits = [("brownian_bridge", "Brownian-Bridge"), ("i2s", "I2S"), ("barrier", "Barrier")]
    edits += [("\nn:", "\nN:"), ("models", "Models"), ("name: splitting", loud)]
    assert cells(*edits) == cells(("name: splitting", plain))


def test_the_names_in_a_users_file_are_respelt_and_its_values_are_not(load):
    study = load((BRIDGE, "model.py:Reservoir\n    Top-Level: 2\n    B: 1\n    kind: Big-One"))
    (model,) = study.models
    assert model.name == "model.py:reservoir"
    assert model.arguments == {"top_level": 2, "B": 1, "Kind": "Big-One"}


def test_a_path_may_have_spaces_and_accents(load, tmp_path):
    (tmp_path / "Mes modèles").mkdir()
    (tmp_path / "Mes modèles" / "Réservoir-2.py").write_text(OWN)
    study = load((BRIDGE, "Mes modèles/Réservoir-2.py:reservoir"))
    assert study.build(study.models[0]).threshold == 3


def test_the_manuals_examples_are_valid(tmp_path):
    page = (ROOT / "docs" / "study-file.md").read_text("utf-8")
    counts = []
    for example in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL):
        (tmp_path / "study.yaml").write_text(example, "utf-8")
        study = validation.checked_study(tmp_path / "study.yaml", SCHEMAS / "study.schema.yaml")
        counts.append(len(study.cells))
    assert counts == [18, 3, 1]


def test_a_large_study_is_checked_by_a_sample(load, monkeypatch):
    tried = []
    monkeypatch.setattr(validation, "check_request", lambda *request: tried.append(request))
    study = load(("[1, 1.5]", str(list(range(1, 60)))), ("[0.05, 0.1]", str(list(range(30)))))
    assert len(tried) == 20
    pairs = list(most_telling_first(study.cells))
    assert len(pairs) == len(set(pairs)) == 59 * 31


@pytest.mark.parametrize(
    "option", ["pilot: [{}, -1, {}]", "resampling: [residual, odd]\n    pilot: [{}, {}]"]
)
def test_the_sample_finds_a_bad_word_or_end_among_many_values(load, option):
    many = ", ".join(map(str, range(100, 400)))
    with pytest.raises(StudyError, match=r"line 11: methods\[1\].(pilot|resampling)"):
        load(("alpha: [0.05, 0.1]", option.format(many, many)))


def test_a_users_method_is_checked_like_ours(load, tmp_path):
    (tmp_path / "method.py").write_text(METHOD)
    study = load(("i2s\n    alpha", "method.py:Plain-Count\n    Keep-Share"))
    assert str(study.methods[1]) == "method.py:plain_count(keep_share=0.05)"
    with pytest.raises(StudyError, match=r"line 11: .*did you mean 'keep_share'"):
        load(("i2s\n    alpha", "method.py:plain_count\n    keep_shar"))
    with pytest.raises(StudyError, match=r"line 11: methods\[1\].keep_share: .*at most 1"):
        load(("i2s\n    alpha: [0.05, 0.1]", "method.py:plain_count\n    keep_share: 2"))


def test_a_model_that_raises_stops_the_study_only_if_all_do(load):
    assert len(load((BRIDGE, "model.py:reservoir\n    broken: [true, false]")).models) == 2
    with pytest.raises(StudyError, match="RuntimeError: boom"):
        load((BRIDGE, "model.py:reservoir\n    broken: true"))


def test_a_file_copied_from_a_web_page(load):
    assert len(load((" ", "\xa0")).cells) == 12


def test_a_legacy_code_page_is_refused(load):
    with pytest.raises(StudyError, match=r"line 1: .*save the file as UTF-8"):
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
        ("brownian_bridge", "Brownian-Brige", r"line 6: .*did you mean 'brownian_bridge'"),
        ("seeds: 6", "seeds: 6\nSeeds: 7", r'line 4: Seeds: duplicate key, the same as "seeds"'),
        ("[0.05, 0.1]", "0.1\n    Alpha: 0.2", r"line 12: methods\[1\].Alpha: duplicate key"),
        ("[0.05, 0.1]", "0.1\n    <<: {}\n    alpha: 1", r"line 13: .*first given on line 11"),
        ("alpha: [0.05, 0.1]", "Alpha: high", r"line 11: methods\[1\].alpha: .*must be a number"),
        ("    barrier", "\tbarrier", r"line 7: .*indent with spaces"),
        ("seed: 3", "seed: \a", r"line 2: special characters"),
        ("seed: 3", "? [a]\n: 3", r"line 2: a key must be a name"),
        ("seed: 3", "seed: !!python/name:os.getcwd", r"line 2: .*constructor"),
        ("[50, 80]", "'1e4'", r"line 4: n: .*without quotes"),
        ("[50, 80]", "1e13", r"line 4: n: must be a whole number from 1 to 1e12"),
        ("[0.05, 0.1]", "9" * 400, r"line 10: .*too large"),
        ("name: i2s", "name: absent.py:mine", r"line 10: methods\[1\].name: .*absent.py"),
        ("brownian_bridge", "absent.py:model", r"line 6: .*no model file"),
        ("barrier", "barier", r"line 7: models\[0\].barier: .*did you mean 'barrier'"),
        ("[1, 1.5]", "[1, high]", r"models\[0\].*barrier must be a number"),
        ("[1, 1.5]", "2025-01-01", r"line 7: models\[0\].barrier: .*quote a date"),
        ("[1, 1.5]", "&a [*a]", r"refers to itself"),
        ("name: splitting", "splitting", r"line 9: methods\[0\]: must be an entry"),
        ("name: i2s", "name: I2Z", r"line 10: methods\[1\].name: .*did you mean 'i2s'"),
        ("alpha", "alfa", r"line 11: methods\[1\].alfa: .*did you mean 'alpha'"),
        ("[0.05, 0.1]", "[]", r"line 11: methods\[1\].alpha: .*is empty"),
        ("alpha: [0.05, 0.1]", "levels: [[0.7, 0.2, 1]]", r"line 11: .*barrier=1\).*levels"),
        ("alpha: [0.05, 0.1]", "levels: [0.5, 1]", r"line 11: .*write it \[\[1, 2\]\]"),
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


def bomb(first, form):
    levels = [f"a{i + 1}: &a{i + 1} {form.format(', '.join([f'*a{i}'] * 9))}" for i in range(20)]
    return "\n".join([f"a0: &a0 {first}", *levels])


PAST_LIMITS = {
    "lists": (bomb("1", "[{}]"), "more than 100,000 values"),
    "merges": (bomb("{a: 1}", "{{<<: [{}]}}"), "more than 100,000 values"),
    "keys": (bomb("1", "{{? [{}] : 1}}"), "a key must be a name"),
    "text": (bomb("x" * 10_000, "[{}]"), "aliases expand the file"),
    "brackets": ("[" * 100_000, "nested past the limit of 32"),
    "dashes": ("- " * 40 + "1", "nested past the limit of 32"),
    "values": ("a: [" + "1," * 200_000 + "]", "more than 100,000 values"),
    "bytes": ("#" * 2_000_001, "over the limit of 2,000,000 bytes"),
}


@pytest.mark.parametrize("kind", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused(tmp_path, kind):
    text, message = PAST_LIMITS[kind]
    (tmp_path / "big.yaml").write_text(text)
    with pytest.raises(StudyError, match=message):
        read_document(tmp_path / "big.yaml")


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
