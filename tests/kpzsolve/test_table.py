import pytest

from kpzsolve import Profile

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
        ("0,1\n1,2\n", "too short"),
        ("", "no line holds two numbers"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"table.csv: .*{cause}"):
        read(tmp_path, text)
