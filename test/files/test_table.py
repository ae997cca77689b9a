"""The table reader: numbers, headers, and lines that must not be misread."""

import numpy as np
import pytest

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.lab import table as tables
from com_estimation.recordings.lab.table import read_table


@pytest.fixture
def table(tmp_path):
    def make(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "a.csv")

    return make


@pytest.mark.parametrize(
    "text",
    [
        "t;v\n0,5;1.234,5\n1,5;2,25\n",
        't,v\n0.5,"1,234.5"\n1.5,2.25\n',
        "t;v\n0,5;1 234,5\n1,5;2,25\n",
        "t;v\n0.5;1'234.5\n1.5;2.25\n",
        "t;v\n0,5;1,2345E+3\n1,5;2,25\n",
        "# t (s)   v (N m)\n  0.5   1234.5\n  1.5     2.25\n",
        "t v\n0,5 1234,5\n1,5 2,25\n",
        "Report\nt|v\ns|N\n0.5|1234.5\n# a remark\n1.5|2.25\nExported by hand\n",
        ",t,v\n0,0.5,1234.5\n1,1.5,2.25\n",
        't,note,v\n0.5,"a, b",1234.5\n1.5,,2.25\n',
    ],
)
def test_spellings_of_one_table(table, text):
    assert table(text).columns(["T", "v"]).tolist() == [[0.5, 1234.5], [1.5, 2.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;v\n0,5;1.234\n1,5;2.345\n", "line 2: '1.234'.*decimal mark"),
        ("t\tv\n0\t1,234\n1\t2,345\n", "line 2: '1,234'.*decimal mark"),
        ("t;v\n0;0,5\n1;0.75\n", "line 2.*decimal mark"),
        ("t,v\n0,1\n1,#DIV/0!\n", "line 3: '#DIV/0!' in column 'v' is not a number"),
        ("t,v\n0,1\n1,1e999\n", "line 3.*too large"),
        ("t,u,v\n0,1,2\n1,2\n2,3,4\n", "line 3: there are 2 cells under 3"),
        ("t,v\n0,1\nt,v\n1,2\n", "line 3: 'v'"),
        ("t,v,v\n0,1,2\n", "2 columns named 'v'"),
        ("t,u\n0,1\n", "no columns named 'v'. Its columns are: t, u"),
        ("t,v\n", "no rows of numbers"),
    ],
)
def test_what_is_unclear_is_refused(table, text, message):
    with pytest.raises(RecordingError, match=message):
        table(text).column("v")


def test_spaces_between_thousands_are_not_the_separator(table):
    assert (
        table("t;v\n1 700 000 000 000;0,5\n1 700 000 000 020;1,5\n").column("t")[1] == 1.7e12 + 20
    )


def test_empty_cells_are_nan_and_units_leave_the_names(table):
    found = table("t (ms),v [N mm],w\n0,,n/a\n1,2,NaN\n2,3,4\n")
    assert (found.names, found.units) == (["t", "v", "w"], ["ms", "N mm", ""])
    np.testing.assert_equal(found.columns(["v", "w"]), [[np.nan, np.nan], [2, np.nan], [3, 4]])


def test_half_a_last_line_is_left_out_with_a_warning(table, caplog):
    assert table("t,u,v\n0,1,2\n1,2,3\n2,3").column("t").tolist() == [0, 1]
    assert "middle of line 4" in caplog.text


def test_columns_without_a_header_are_numbered(table):
    assert table("0.5,1\n1.5,2\n").column("2").tolist() == [1, 2]


def test_size_limit(table, monkeypatch):
    monkeypatch.setattr(tables, "LIMIT_MB", 1e-5)
    with pytest.raises(RecordingError, match="larger than the limit"):
        table("t,v\n0,1\n1,2\n")
