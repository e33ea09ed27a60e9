"""Plain tables, whose first row is the header whatever it looks like."""

import numpy as np
import pytest

import ocp
from ocp import models


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("name,kw,h\nfridge,,1\noven,4,2\npump,5,3\n", "kw", [np.nan, 4, 5]),
        ("temp_c,35,45\n-7,2.8,2.3\n2,3.5,2.9\n", "45", [2.3, 2.9]),
        ("name;kw\n#2;2,5\nmax;4\n", "kw", [2.5, 4]),
        ("kw\n1\n2\n", "kw", [1, 2]),
    ],
)
def test_no_row_is_lost(tmp_path, text, column, values):
    (path := tmp_path / "table.csv").write_text(text)
    np.testing.assert_equal(models.read_table(path).numbers(column), values)


def test_a_named_header_among_notes(tmp_path):
    (path := tmp_path / "table.csv").write_text("Made in 2025\n\nC,COP\n# measured\n2,3.5\n7,4\nMean,3.75\n")
    assert models.read_table(path, header="cop").numbers("COP").tolist() == [3.5, 4]


def test_an_empty_file(tmp_path):
    (path := tmp_path / "table.csv").write_text("")
    with pytest.raises(ocp.DataError):
        models.read_table(path)
