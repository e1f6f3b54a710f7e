"""Columns of numbers, as spreadsheets save them."""

import pytest

from synth import InputError
from synth.data.tables import parse_table, without_labels


def read(content, *, columns=None, **options):
    return without_labels(parse_table(content, "x.csv", columns=columns)).numbers(**options)


@pytest.mark.parametrize(
    "content", ["1.5\n-2\n", "x\n1,5\n-2\n", "# mine\n\n1.5e0\n−2\n\n", ",0\n0,1.5\n1,-2\n"]
)
def test_one_column(content):
    assert read(content, columns=1).tolist() == [[1.5], [-2]]


@pytest.mark.parametrize("gap", ["n/a", "NaN", "NA", "null", "#DIV/0!"])
def test_a_missing_first_value_is_no_heading(gap):
    with pytest.raises(InputError, match="line 1"):
        read(f"{gap}\n1\n2\n")


def test_a_comma_that_could_mean_two_things_is_refused():
    with pytest.raises(InputError, match="one number or two"):
        read("1,5\n2,5\n")
