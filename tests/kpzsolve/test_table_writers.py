"""One profile in many layouts: each is read rightly or refused with its line.

Mathematica and spreadsheets are imitated. The other writers are the real ones.
"""

import csv
import os
import re
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from kpzsolve._table import read_profile

#: The fewest digits that any of the writers keeps is six.
RTOL = 1e-5


@pytest.fixture(params=range(12))
def profile(request):
    """Seeded x and h, on grids with and without x = 0, in three orders, with h of three sizes."""
    seed = request.param
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 20))
    x = [
        np.arange(-count, count + 1),
        np.arange(-count, count) + 0.5,
        np.arange(1, 2 * count) / 4,
        np.sort(random.choice(np.arange(-999, 999), 2 * count, replace=False)) / 100,
    ][seed % 4]
    x = [x, x[::-1], random.permutation(x)][seed % 3]
    h = [random.normal(size=x.size), x**2 + 1.0, 3000 * random.normal(size=x.size)][seed // 4]
    return x, h.round(4)


def need(program):
    if not shutil.which(program):
        if os.environ.get("KPZ_TEST_ALL"):
            pytest.fail(f"KPZ_TEST_ALL is set, and {program} is not installed")
        pytest.skip(f"{program} is not installed; its package is in .ci/run")


def check(folder, profile, count):
    """Every *.dat must be read. A *.ambiguous may be refused instead, with a line."""
    files = [*folder.glob("*.dat"), *folder.glob("*.ambiguous")]
    assert len(files) == count
    for file in files:
        try:
            table = read_profile(file)[:2]
        except ValueError as error:
            if file.suffix == ".dat" or not re.search(r"line \d+", str(error)):
                pytest.fail(f"{file.name}: {error}\n{file.read_text()[:200]}")
        else:
            np.testing.assert_allclose(table, profile, rtol=RTOL, err_msg=file.name)


def write(folder, texts, suffix="dat"):
    for i, text in enumerate(texts):
        (folder / f"{i}.{suffix}").write_text(text, encoding="utf-8")
    return len(texts)


@pytest.mark.slow
def test_nothing_that_pandas_writes_is_misread(tmp_path, profile):
    x, h = profile
    named = pd.DataFrame({"x": x, "h": h})
    frames = [named, named[["h", "x"]], named.assign(err=0.01), named.set_axis(3 * named.index + 7)]
    unnamed, series = named.set_axis([0, 1], axis=1), named.set_index("x").h
    styles = [{}, {"sep": "\t"}, {"sep": " "}, {"sep": ";", "decimal": ","}, {"quoting": 1}]
    clear, unclear = [], []
    for style in styles:
        clear += [frame.to_csv(index=False, **style) for frame in frames]
        clear += [frame.to_csv(**style) for frame in (*frames[:3], unnamed, series)]
        clear += [named.set_axis(["a", "b"], axis=1).to_csv(**style)]
        clear += [series.rename(None).to_csv(**style)] if style.get("sep") != " " else []
        unclear += [unnamed.to_csv(index=False, **style), named.to_csv(header=False, **style)]
        unclear += [frames[3].to_csv(**style), pd.Series(h, x).to_csv(**style)]
    clear += [frame.to_string(index=index) for frame in frames for index in (True, False)]
    clear += [unnamed.to_string(), series.to_string(), series.to_frame().to_string(), str(series)]
    clear += [pd.Series(h, x).to_csv()]
    unclear += [unnamed.to_string(index=False), named.to_string(max_rows=4), named.T.to_csv()]
    check(tmp_path, profile, write(tmp_path, clear) + write(tmp_path, unclear, "ambiguous"))


def test_nothing_that_numpy_and_csv_write_is_misread(tmp_path, profile):
    x, h = profile
    layouts = [
        ((x, h), ["", "x h", "x,h", "h versus x", "run 3\nx [m]  h(x, 0) [m]"]),
        ((h, x), ["h x", "h, x", "columns: h x", "height\tx\nt = 0", "column 1: h, column 2: x"]),
        ((x, h / 9, h), ["x h_err h", "x,dh,h"]),
    ]
    count = 0
    for columns, headers in layouts:
        for header in headers:
            for delimiter in " ,\t":
                file = tmp_path / f"{(count := count + 1)}.dat"
                np.savetxt(file, np.column_stack(columns), delimiter=delimiter, header=header)
    np.savetxt(tmp_path / "across.ambiguous", (x, h))
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC):
        with (tmp_path / f"csv{quoting}.dat").open("w", newline="") as file:
            csv.writer(file, quoting=quoting).writerows([("h", "x"), *zip(h, x, strict=True)])
    check(tmp_path, profile, count + 4)


R = """
d <- read.table("given", col.names = c("x", "h"))
frames <- list(d, d[2:1], cbind(d, err = 0.01), unname(as.matrix(d)))
for (i in seq_along(frames)) for (writer in c("write.table", "write.csv", "write.csv2"))
  for (names in c(TRUE, FALSE)) for (quote in c(TRUE, FALSE))
    get(writer)(frames[[i]], paste(writer, i, names, quote, "dat", sep = "."),
                row.names = names, quote = quote)
write.table(d, "tabs.dat", sep = "\\t")
write.table(d, "commas.dat", sep = ",")
write.table(d, "bare.dat", col.names = FALSE)
capture.output(print(d, digits = 9), file = "print.dat")
"""


@pytest.mark.slow
def test_nothing_that_r_writes_is_misread(tmp_path, profile):
    need("Rscript")
    np.savetxt(tmp_path / "given", np.column_stack(profile))
    (tmp_path / "write.R").write_text(R)
    command = ["Rscript", "--vanilla", "--default-packages=utils", "write.R"]
    subprocess.run(command, cwd=tmp_path, check=True)
    check(tmp_path, profile, 52)


FORTRAN = """
double precision x, h
open (10, file='list.dat'); open (11, file='single.dat'); open (12, file='d.dat')
open (13, file='es.dat'); open (14, file='g0.dat'); open (15, file='narrow.ambiguous')
write (10, *) 'h', '  ', 'x'
do
  read (*, *, end=9) x, h
  write (10, *) h, x
  write (11, *) real(x), real(h, 16)
  write (12, '(2D20.10)') x, h
  write (13, '(2ES16.7)') x, h
  write (14, '(G0, ",", G0)') x, h
  if (abs(h) > 1d-9) write (15, '(2F8.4)') x, h
  if (abs(h) <= 1d-9) write (15, '(F8.4, E16.7)') x, h
end do
9 end
"""


@pytest.fixture(scope="module")
def fortran(tmp_path_factory):
    need("gfortran")
    folder = tmp_path_factory.mktemp("fortran")
    (folder / "write.f90").write_text(FORTRAN)
    subprocess.run(["gfortran", "write.f90", "-o", "write"], cwd=folder, check=True)
    return folder / "write"


def test_nothing_that_fortran_writes_is_misread(tmp_path, profile, fortran):
    x, h = profile
    h[-1] = 1.5e-120  # printed with no E
    given = "".join(f"{a} {b}\n" for a, b in zip(x, h, strict=True))
    subprocess.run([fortran], input=given, text=True, cwd=tmp_path, check=True)
    assert "1.5000000-120" in (tmp_path / "es.dat").read_text()
    check(tmp_path, profile, 6)


GNUPLOT = """
set table 'points.dat'; plot 'given'
set table 'columns.dat'; plot 'given' using 1:2 with table
set table 'two.ambiguous'; plot 'given', 'given' using ($1 + 100):2
set table 'undefined.ambiguous'; plot 'given' using 1:($0 == 2 ? 1/0 : $2)
set table 'outside.dat'; plot [][0:1] 'given' with lines
"""


def test_nothing_that_gnuplot_writes_is_misread(tmp_path, profile):
    need("gnuplot")
    np.savetxt(tmp_path / "given", np.column_stack(profile))
    subprocess.run(["gnuplot"], input=GNUPLOT, text=True, cwd=tmp_path, check=True)
    check(tmp_path, profile, 5)


def test_nothing_that_mathematica_writes_is_misread(tmp_path, profile):
    def scientific(value, precision=""):
        digits, exponent = f"{value:.8e}".split("e")
        return f"{digits.rstrip('0')}{precision}*^{int(exponent)}"

    texts = []
    for spell in (
        scientific,
        lambda value: scientific(value, "`15.954589770191005"),
        lambda value: f"{value}`",
        lambda value: str(Fraction(str(value))),
    ):
        pairs = [(spell(a), spell(b)) for a, b in zip(*profile, strict=True)]
        lists = [f"{{{a}, {b}}}" for a, b in pairs]
        whole = "{" + ", ".join(lists) + "}"
        texts += ["\n".join(map(separator.join, pairs)) for separator in "\t,"]
        texts += ["\n".join(lists), whole]
        texts += ["(* Created with the Wolfram Language *)\n" + re.sub("(.{60} )", "\\1\n ", whole)]
    check(tmp_path, profile, write(tmp_path, texts))


def test_nothing_that_spreadsheets_write_is_misread(tmp_path, profile):
    def sheet(separator, thousands, decimal):
        marks = str.maketrans({",": thousands, ".": decimal})
        rows = [[f"{v:,.4f}".translate(marks) for v in row] for row in np.transpose(profile)]
        quoted = [[f'"{cell}"' if separator in cell else cell for cell in row] for row in rows]
        return "".join(separator.join(row) + "\r\n" for row in [["x", "h"], *quoted])

    locales = [("", "."), ("", ","), (",", "."), (".", ","), ("\u202f", ","), ("’", ".")]
    texts = [
        hint + sheet(separator, *locale)
        for separator in ",;\t"
        for hint in ("", f"sep={separator}\r\n", "\ufeffRun 3\r\n\r\n")
        for locale in locales
    ]
    check(tmp_path, profile, write(tmp_path, texts))
