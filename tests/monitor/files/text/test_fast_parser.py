import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.text import table
from strainwatch.monitor.files.text.cells import Notation
from strainwatch.monitor.files.text.plain import parse_plain

NUMBERS = st.from_regex(r"-?[0-9]{0,10}(\.[0-9]{0,10})?([eE][+-]?[0-9]{1,2})?", fullmatch=True)
CELLS = NUMBERS | st.text('019.,;-+eE" \tnaµ\0\n', max_size=4)


@pytest.mark.parametrize("spelling", ["{:.3f}", "{:.6e}", "{:.14E}", "{:.0f}", "{:.12g}"])
def test_each_value_is_the_nearest_float(spelling):
    cells = [spelling.format(x) for x in np.random.default_rng(0).normal(0, 600, 20_000)]
    text = "\n".join(f"12:00;{cell.replace('.', ',')};µ" for cell in cells)
    found = parse_plain(text, ";", ",", 3, [1])
    assert found.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize(
    "cell",
    ["", "-", ".", "1e", "1e+", "1 ", '"1"', "1,2", "nan", "1e23", "1e-23", "1.2.3", "1\n\n1",
     str(2**53 + 1), str(2**64 + 1), f"1e{2**64}"],
)  # fmt: skip
def test_what_is_not_plain_or_not_exact_is_declined(cell):
    assert parse_plain(f"1\n{cell}\n2", ",", ".", 1, [0]) is None


@settings(max_examples=1000)
@given(
    rows=st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1, max_size=2),
    places=st.lists(st.integers(0, 1), min_size=1, max_size=2),
    separator=st.sampled_from(",;\t "),
    padded=st.booleans(),
)
def test_it_changes_no_reading(rows, places, separator, padded):
    columns = [Column(number, str(number), None, "signal") for number in (1, 2)]
    rules = table.Table(columns, separator, Notation(), padded=padded)
    text, readings = "".join(f"{separator.join(row)}\n" for row in rows), []
    for worth in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(table, "_WORTH_A_KERNEL", worth)
            parsed = rules._parse_regular(text, [columns[place] for place in places])
        readings.append(parsed and [array.tobytes() for array in parsed])
    assert readings[0] == readings[1]
