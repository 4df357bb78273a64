"""This module tests the kernel that parses plain numbers, against `float` and against Arrow."""

import numpy as np
import pytest

from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.text import table
from strainwatch.monitor.files.text.cells import Notation
from strainwatch.monitor.files.text.fast_parser import parse_plain
from support import fuzz


def random_cell(rng):
    """Returns something like a number, or else a few characters that could confuse a parser."""

    def digits(least, most):
        return "".join(rng.choices("0123456789", k=rng.randint(least, most)))

    if rng.random() < 0.3:
        return "".join(rng.choices('019.,;-+eE" \tnaµ\0\n', k=rng.randint(0, 4)))
    exponent = rng.choice("eE") + rng.choice(["", "+", "-"]) + digits(1, 2)
    fraction = rng.choice(["", "." + digits(0, 10)])
    return rng.choice(["", "-"]) + digits(0, 10) + fraction + rng.choice(["", exponent])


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


def test_the_kernel_and_arrow_read_the_same():
    for rng in fuzz.generators("plain numbers", 3000):
        rows = [[random_cell(rng), random_cell(rng)] for _ in range(rng.randint(1, 2))]
        indexes = rng.choices([0, 1], k=rng.randint(1, 2))
        check_both_parsers(rows, indexes, rng.choice(",;\t "), padded=rng.random() < 0.5)


def check_both_parsers(rows, indexes, separator, padded):
    columns = [Column(number, str(number), None, "signal") for number in (1, 2)]
    parser = table.TableParser(columns, separator, Notation(), padded=padded)
    text, readings = "".join(f"{separator.join(row)}\n" for row in rows), []
    for threshold in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(table, "_MIN_KERNEL_CHARACTERS", threshold)
            parsed = parser._parse_regular(text, [columns[index] for index in indexes])
        readings.append(parsed and [array.tobytes() for array in parsed])
    assert readings[0] == readings[1], (text, indexes, padded)
