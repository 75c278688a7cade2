import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from workflow import Study
from workflow._study import syntax

CLEAN = """\
name = "été"
Lambda = [-100, 0.5, 1000]  # two tails
resolution = [32]
histories = false

[initial]
kind = "parabola"
L = 2
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    return Study.read(tmp_path / "study.toml")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_gives_the_same_study(tmp_path, encoding, end):
    assert read(tmp_path, CLEAN.replace("\n", end), encoding) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("Lambda", "lambda"),
        ("Lambda", "Λ"),
        ("Lambda", '"λ"'),
        ("resolution", "RESOLUTION"),
        ("[initial]\nkind", "[Initial]\nKind"),
        ('"parabola"', '"Parabola"'),
        ('"parabola"', "“parabola”"),
        ("L = 2", 'l\u00a0= "2"'),
        ("false", "False"),
        ("1000", '"1e3"'),
        ("-100", "−100"),
        ("-100", '"–100"'),
        ("0.5", ".5"),
        ("[32]", "32"),
        ("[32]", '["32", 32.0]'),
        ("-100, 0.5, 1000", "1e3,0.5,-100,1000"),
        ("0.5, 1000", '{ From = 0.5, to = "1e3", count = 2, spacing = "LOG" }'),
    ],
)
def test_each_way_of_typing_gives_the_same_study(tmp_path, clean, typed):
    assert clean in CLEAN
    assert read(tmp_path, CLEAN.replace(clean, typed)) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "été Größe ação l’été 5µm Ångström cœur a–b"),
        ("cp1251", "тест профиль Капля расчёт ТЕСТ"),
        ("cp1253", "δοκιμή σταγόνα Μελέτη"),
    ],
)
def test_a_name_in_a_known_code_page_is_read(tmp_path, encoding, names):
    for name in names.split():
        assert read(tmp_path, CLEAN.replace("été", name), encoding).name == name


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("shift_jis", "表 性能 実験 テスト 計算1 ソリトン 研究 東京 液滴 界面"),
        ("gbk", "测试 实验 液滴 研究"),
        ("big5", "測試 功能"),
        ("euc_kr", "실험 연구"),
        ("cp1250", "łódź mały"),
        ("cp850", "été Größe"),
        ("mac_roman", "été Größe"),
        ("cp866", "тест профиль"),
        ("koi8_r", "Капля"),
    ],
)
def test_a_name_in_another_code_page_gets_advice_to_save_as_utf8(tmp_path, encoding, names):
    for name in names.split():
        with pytest.raises(ValueError, match=r"line 1 is not in UTF-8.*save the file as UTF-8"):
            read(tmp_path, CLEAN.replace("été", name), encoding)


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "euc_jp"])
def test_a_comment_in_another_code_page_garbles_nothing(tmp_path, encoding):
    (tmp_path / "study.toml").write_bytes("# 性能の表\n".encode(encoding) + CLEAN.encode())
    assert Study.read(tmp_path / "study.toml") == read(tmp_path, CLEAN)


def test_a_key_may_stand_below_a_table(tmp_path):
    moved = CLEAN.replace("resolution = [32]\n", "") + "resolution = [32]\n"
    assert read(tmp_path, moved) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("resolution", "resolutoin", "'resolutoin'; did you mean 'resolution'"),
        ("Lambda = [-100, 0.5, 1000]", "", "Lambda is missing"),
        ("resolution", "lambda", "Lambda is given twice"),
        ("0.5", "0,5", "Lambda: 0,5 may hold a decimal comma; write 0.5"),
        ("0.5", '"0,5"', "Lambda: .*decimal point"),
        ("L = 2", "L = 2,5", "L = 2,5\n.*decimal point"),
        ("L = 2", 'L = "2,5"', "initial: .*decimal point"),
        ("0.5", "nan", "Lambda: nan is not a finite"),
        ("0.5", "true", "Lambda: True is not a number"),
        ("0.5", "1e9", "Lambda = 1e.09 is out of range"),
        ("0.5", '{ from = -1, to = 1, count = 3, spacing = "log" }', "Lambda: .*cross zero"),
        ("0.5", "{ from = 1, to = 2, count = 1e12 }", "Lambda: .*limit of 100,000"),
        ("0.5", "{ from = 1, to = 2 }", "Lambda: a range needs 'count'"),
        ("[32]", "[]", "resolution: the list is empty"),
        ("[32]", "[32.5]", "resolution: 32.5 is not a whole"),
        ("[32]", "[9999]", "resolution = 9999 is out of range"),
        ('"parabola"', "parabola", "quotes"),
        ('"parabola"', '"parabula"', "did you mean 'parabola'"),
        ('kind = "parabola"', "", "initial: kind is missing"),
        ("L = 2", "", "needs L"),
        ("été", "../up", "name: .*cannot name a folder"),
        ("été", "a\\nb", "name: must be one short line"),
        ("L = 2", "L = 2\n[cluster]\njobs = 4", "cluster: jobs is for a batch system"),
        ("L = 2", 'L = 2\n[cluster]\nkind = "slurm"\nwalltime = "1:30"', "cluster.walltime"),
        ("L = 2", 'L = 2\n[cluster]\nkind = "slurm"\nmemory = 32', "cluster.memory"),
        ("L = 2", 'L = 2\n[cluster]\nkind = "slurm"\nqueue = "a\\nrm x"', "cluster.queue"),
    ],
)
def test_what_is_wrong_is_refused_with_the_key_and_the_remedy(tmp_path, clean, typed, message):
    with pytest.raises(ValueError, match=f"study.toml: .*{message}|study.toml: .*\n.*{message}"):
        read(tmp_path, CLEAN.replace(clean, typed))


@pytest.mark.slow
def test_a_lattice_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="limit of 100,000 cells"):
        Study(Lambda={"from": 1, "to": 2, "count": 60_000}, resolution=[10, 12])


def test_generated_values_are_the_ones_that_people_type():
    ranges = [
        {"from": -0.3, "to": 0.6, "count": 10},
        {"from": 1, "to": 1e6, "count": 25, "spacing": "log"},
    ]
    assert {-0.1, 0, 0.3, 10, 1000} <= {*Study(Lambda=ranges, resolution=10).Lambda}


def test_a_profile_is_found_beside_its_study_and_copied_into_it(tmp_path):
    (tmp_path / "h.csv").write_text("0,0\n1,1\n2,4\n3,9\n")
    text = 'Lambda = 1\nresolution = 32\n[initial]\nkind = "profile"\nfile = "h.csv"'
    study = read(tmp_path, text)
    (tmp_path / "h.csv").unlink()
    assert read(tmp_path, syntax.dump(study.describe())).initial == study.initial


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\x7f")))
@pytest.mark.slow
def test_any_text_survives_being_written_and_read(text):
    written = syntax.dump({"name": text, "table": {"lines": [text]}})
    assert syntax.parse(written) == tomllib.loads(written)
    assert json.dumps(syntax.parse(written)["name"]) == json.dumps(text)
