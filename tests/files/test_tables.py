import numpy as np
import pytest

from dwchanest.files.tables import read_table


def numbers(path):
    table = read_table(path)
    return table.numbers(range(len(table.rows[0].cells))).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n-3,4\n",
        "1,5;2\n-3;4\n",
        "  1.5   2\n  -3    4\n",
        '"1,5",2\n-3,4\n',
        "Room 4\nExported,2024-01-01\nRows,2\n\n1.5,2\n-3,4\n",
        '# a 12" dish\n1.5,2\n# between\n-3,4\n',
        ",,\n,1.5,2\n,-3,4\n",
    ],
)
def test_any_usual_layout_gives_the_same_numbers(typed, text):
    assert numbers(typed("t.csv", text)) == [[1.5, 2], [-3, 4]]


@pytest.mark.parametrize("header", [{}, {"header": "a b"}])
def test_what_numpy_saves_reads_back(tmp_path, header):
    values = np.array([[1 + 2j, -0.5j], [3, 1e-9 - 1j]])
    np.savetxt(tmp_path / "t.txt", values, **header)
    assert numbers(tmp_path / "t.txt") == values.tolist()


@pytest.mark.parametrize(
    "text",
    ["Delay (ns),AoD [°]\n5,7\n", "delay,aod\nns,degrees\n5,7\n", "# delay_ns,aod_deg\n5 ns,7°\n"],
)
def test_units_may_stand_in_the_header_below_it_or_in_the_cells(typed, text):
    table = read_table(typed("t.csv", text), lambda name: name.startswith("delay"))
    assert (table.column("delay_ns"), table.column("aod_deg")) == (5, 7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n#DIV/0!,4\n5,6\n", "line 2: column 1 is '#DIV/0!'"),
        ("1,oops\n3,4\n", "line 1: column 2 is 'oops'"),
        ("1,2,3\n4,5\n", "line 2: column 3 is empty"),
        ("a,b\n1,2\n1,5,2,5\n", "line 3: this row has 4 cells"),
        ("0,5;1.234\n", "line 1: .* decimal mark"),
        ('0.5,"1,234"\n', "line 1: .* decimal mark"),
        ("only words\n", "no table of numbers"),
        ("# dwchanest codebook, version 2\n1,2\n", "upgrade"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(typed, text, cause):
    with pytest.raises(ValueError, match=rf"t\.csv.*{cause}"):
        numbers(typed("t.csv", text))


def test_a_cell_in_another_unit_than_its_column_is_refused(typed):
    table = read_table(typed("t.csv", "delay_s,n\n5 ns,1\n"), lambda name: name == "delay_s")
    with pytest.raises(ValueError, match="line 2: delay_s is '5 ns'"):
        table.column("delay_s")
