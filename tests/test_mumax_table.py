"""mumax3-convert's table of blocks, as it is written and as spreadsheets save it again."""

import itertools
import re

import numpy as np
import pytest

import tensorly_demag as tld

from .helpers import error, noise

pytestmark = pytest.mark.filterwarnings("error:.*blank")
SAVED = {
    "as written": lambda text: text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(", ", "\t"),
    "decimal commas": lambda text: text.replace(", ", ";").replace(".", ","),
    "quotes": lambda text: re.sub(r"[^,\s]+", r'"\g<0>"', text),
    "quotes around spaces": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "empty cells between blocks": lambda text: text.replace("\n\n", "\n,,,,\n")[:-5],
    "trailing commas": lambda text: re.sub(r"(?<=\d)\n", ",\n", text),
    "a title": lambda text: "Relaxed state\n\n# run 3\n" + text,
    "a typographic minus": lambda text: text.replace("-", "\u2212"),
}


def table_of(M):
    return "".join(
        "".join(", ".join(map(str, row)) + "\n" for row in layer) + "\n"
        for part in M.T
        for layer in part
    )


def read(tmp_path, text, **keywords):
    (path := tmp_path / "m.csv").write_bytes(text.encode())
    return tld.io.read(path, 5e-9, **keywords)


@pytest.mark.parametrize("shape", [(6, 5, 2), (3, 1, 1), (2, 4, 3), (7, 1, 2)])
@pytest.mark.parametrize("how", SAVED)
def test_each_way_of_saving_gives_the_same_state(how, shape, tmp_path):
    M = noise(shape)
    data = read(tmp_path, SAVED[how](table_of(M)), shape=shape if "trailing" in how else None)
    assert data.grid.shape == shape
    assert error(data.values, M) == 0


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 4, 2), (2, 2, 1), (5, 4, 2)])
def test_whole_numbers(shape, tmp_path):
    M = np.full((*shape, 3), [0, 1, 0])
    data = read(tmp_path, table_of(M), shape=shape)
    assert error(data.values, M) == 0


def test_a_cut_among_the_rows_is_called_a_truncation(tmp_path):
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path, table_of(noise((6, 5, 2)))[:-150])


def test_a_cut_is_refused_unless_it_ends_a_block(tmp_path):
    text = table_of(noise((4, 3, 1)).round(3))
    ends = {found.start() + n for found in re.finditer("\n\n", text) for n in (0, 1, 2)}
    for cut in set(range(text.index("\n\n") + 3, len(text))) - ends:
        with pytest.raises(ValueError, match=r"truncated|not a number"):
            read(tmp_path, text[:cut])


@pytest.mark.parametrize("line", [1, 3])
@pytest.mark.parametrize("wrong", ["#N/A", "0.5-", "none"])
def test_a_cell_that_is_no_number_is_named(wrong, line, tmp_path):
    lines = table_of(noise((4, 1, 1))).split("\n")
    lines[line - 1] = re.sub("^[^,]+", wrong, lines[line - 1])
    with pytest.raises(ValueError, match=f"line {line}: '{wrong}' is not a number"):
        read(tmp_path, "\n".join(lines))


def test_an_emptied_column_is_not_left_out(tmp_path):
    with pytest.raises(ValueError, match="line 1: '' is not a number"):
        read(tmp_path, re.sub(r"(?m)^([^,\n]+),[^,]+", r"\1,", table_of(noise((5, 4, 2)))))


@pytest.mark.parametrize(
    ("pattern", "blank", "shape"),
    [(r"(?m) [^,\n]+$", "", (4, 4, 2)), (r"[^\n]+(?=\n\n)", ",,,,", (5, 3, 2))],
)
def test_a_blank_edge_of_the_grid_is_not_left_out_in_silence(pattern, blank, shape, tmp_path):
    text = re.sub(pattern, blank, table_of(noise((5, 4, 2))))
    with pytest.warns(UserWarning, match="is blank.*shape="):
        assert read(tmp_path, text).grid.shape == shape
    with pytest.raises(ValueError, match="does not fit shape="):
        read(tmp_path, text, shape=(5, 4, 2))


def test_one_column_with_decimal_commas_is_not_taken_for_two(tmp_path):
    with pytest.raises(ValueError, match="decimal marks or separators"):
        read(tmp_path, table_of(noise((1, 4, 2))).replace(".", ","))


@pytest.mark.parametrize("mark", [", ", "\t", " "])
def test_blocks_of_positions_and_values_are_not_taken_for_layers(mark, tmp_path):
    text = "".join(
        mark.join(map(str, [x, y, z, 0.6, 0.8, 0])) + "\n" + "\n" * (x == 3)
        for z, y, x in itertools.product(range(2), range(3), range(4))
    )
    with pytest.raises(ValueError, match="add a header"):
        read(tmp_path, text)
    assert read(tmp_path, mark.join(["x", "y", "z", "mx", "my", "mz\n"]) + text).grid.shape[0] == 4
