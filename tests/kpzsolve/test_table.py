from pathlib import Path

import pytest

from kpzsolve import Profile

TABLES = Path(__file__).parents[1] / "tables"
X, H = [-1.5, -0.5, 0.5, 1.5, 2.5], [0.25, -1.0, 0.001, 2.0, 3.5]
CLEAN = "".join(f"{x},{h}\n" for x, h in zip(X, H, strict=True))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return Profile.read(tmp_path / "table.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "x,h\n" + CLEAN.replace("\n", "\r\n"),
        "Höhe, run 3\n\nx (µm);h (µm)\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "# x h\n" + CLEAN.replace(",", "   ").replace("\n", "\n\n"),
        "".join(reversed(CLEAN.splitlines(keepends=True))).replace("-", "–"),
        "h,x\n" + "".join(f'"{h}","{x}"\r' for x, h in zip(X, H, strict=True)),
        "Profile, 2024\nx,h,note\n" + CLEAN.replace("\n", ",fine\n"),
        "# height profile\n" + CLEAN.replace(",", " "),
        "```csv\n" + CLEAN + "```\n",
        "# h, x at t = 0\n" + "".join(f"{h} {x}\n" for x, h in zip(X, H, strict=True)),
        "# initial h, x in nm\n" + CLEAN,
        "# height (nm) x-scan\n" + CLEAN,
        "5\n" + CLEAN.replace(",", " "),
        "y,x\n" + "".join(f"{h},{x}\n" for x, h in zip(X, H, strict=True)),
        "h;x\nµm;µm\n" + "".join(f"{h};{x}\n" for x, h in zip(X, H, strict=True)),
        CLEAN.replace("0.001", "1.0Q-3").replace("0.25", "0.25+000").replace("3.5", "7/2"),
        " ".join(map(str, X)) + "\n" + " ".join(map(str, H)),
        "run 3 of 5\n" + CLEAN.replace(",", " "),
        ",x,h\n" + "".join(f"{i},{line}\n" for i, line in enumerate(CLEAN.split())),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == Profile(X, H)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "0.5,7\n", "x = 0.5 is repeated"),
        (CLEAN.replace("2.0", ""), "gap: a value is missing on line 4"),
        (CLEAN.replace("0.25", "NaN"), "gap: a value is missing on line 1"),
        (CLEAN + "40,1\n41,1\n", "gap: no row between x = 2.5 and 40"),
        (CLEAN.replace("2.0", "two"), "line 4: 'two' is not a number"),
        (CLEAN.replace("-1.5", "(1.5)"), "line 1: '.1.5.' is not a number"),
        (CLEAN.replace("-1.5", "#REF!"), "line 1: '#REF!' is not a number"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (CLEAN.replace("-1.5,0.25", "****,****"), "line 1: .* overflowed"),
        (CLEAN.replace("-1.5,0.25", "-1.5"), "missing on line 1"),
        (CLEAN.replace("-1.5", "#####"), "line 1: .* overflowed"),
        (CLEAN.replace("-1.5", "-Pi"), "line 1: .* formula"),
        (CLEAN.replace(",", "\t").replace("2.0", "1,250"), "line 4: '1,250' is 1.25 if .* 1250"),
        ("x;h\n-1;0,5\n0;1.250\n1;2\n2;3\n", "line 3: '1.250' is 1.25 if .* 1250"),
        ("x,h\n1,0,5\n2,1,5\n3,2,5\n4,3,5\n", "line 2 has 3 columns.*decimal commas"),
        ("x h e\n0 1 .1\n1 .1\n2 3 .1\n3 4 .1\n", "missing on line 3"),
        ("x,a,b\n" + CLEAN.replace("\n", ",1\n"), "line 1 names none of them h; choose with h="),
        (",h\n0,.5\n1,.7\n2,.8\n3,.2\n", "line 1: the first column .* counts the rows"),
        ("# h a\n0 0\n1 2\n2 4\n3 6\n", "line 1 suggests that h comes before x"),
        ("{{0, 1}, {1, 2},\n{2, 3}, {3, 4}, {4, 5", "line 2: '4' stands outside"),
        ("x;h\n-1;1.250\n0;950\n1;2.100\n2;20\n", "line 2: '1.250' is 1.25 if"),
        ("x,h,note\n-1,1,a\n0,1,250.5,b\n1,2,c\n2,2,d\n", "line 3 has 4 columns"),
        ("-1.0000-0.1000\n0.0 1.0\n1.0 1.0\n2.0 3.0\n", "line 1: .* run together"),
        ("0,1\n1,2\n", "too short"),
        ("", "no line holds two numbers"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"table.csv: .*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "name",
    [
        "fortran_d.dat",
        "gnuplot_table.dat",
        "mathematica.dat",
        "r_write_table.txt",
        "savetxt_three_columns.txt",
    ],
)
def test_each_program_gives_the_same_bump(name):
    assert Profile.read(TABLES / name) == Profile(range(-2, 3), [0.1, 0.4, 0.9, 0.4, 0.1])


def test_names_in_a_comment_decide_the_order_of_the_columns():
    assert Profile.read(TABLES / "commented_header.txt").h == (-1.7, -0.9, 0.1, 0.8, 1.5)


def test_a_number_with_both_marks_has_one_reading():
    assert Profile.read(TABLES / "thousands.csv").h == (0.1, 0.4, 1250.5, 0.4, 0.1)


def test_the_default_header_of_pandas_is_not_taken_for_a_point():
    with pytest.raises(ValueError, match="line 1: '0,1' may be a point or the column names"):
        Profile.read(TABLES / "unnamed_columns.csv")


@pytest.mark.parametrize(
    "text",
    [
        "x,h\n0,1\n1,2.5\n2,3.5\n3,0.5\n",
        "0,1\n1,2\n2,5\n3,10\n",
        "# x h err\n0 1 2\n1 2 2\n2 .5 2\n3 1 2\n",
    ],
)
def test_the_point_0_1_is_kept_below_a_header_or_among_its_like(tmp_path, text):
    assert read(tmp_path, text).x == (0, 1, 2, 3)


def test_a_title_in_any_code_page_does_no_harm(tmp_path):
    assert read(tmp_path, "高さの表\nx,h\n" + CLEAN, "shift_jis") == Profile(X, H)
