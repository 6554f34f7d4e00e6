import csv
import io

import pytest

from fbc_cli.output import write_csv


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_name_in_a_csv_header_becomes_a_formula(delimiter):
    names, text = ["=1+1", "+a", "-a", "@a", " =a", "a;=b", "a\t@b", "o2-trim"], io.StringIO()
    write_csv(text, {name: [-1.0] for name in names})
    header, _ = csv.reader(text.getvalue().splitlines(), delimiter=delimiter)
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in header)
    assert header[-1].endswith("o2-trim") and text.getvalue().endswith("-1,-1\n")
