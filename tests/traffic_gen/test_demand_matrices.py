"""Traffic matrices that list each pair once, or that name no nodes."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pytest import approx

import topologies
from cdsma.errors import InputError
from tests.support.commands import cdsma_process
from topologies import catalogue
from traffic_gen.demand import make_demand
from traffic_gen.demand_files import map_demand, read_demand

BROUGHT = Path(__file__).parents[1] / "topologies" / "brought"
MATRIX = np.array([[0, 5, 1], [2, 0, 7], [3, 4, 0]])
LISTED_ONCE = "di-yuan france germany50 india35 nobel-eu nobel-germany nobel-us pdh pioro40 polska"


@pytest.fixture
def read(tmp_path):
    """The demands of a file's text, bytes or array on a map, and what was said about them."""

    def read(data, spec="ring:3"):
        if isinstance(data, np.ndarray):
            np.save(file := io.BytesIO(), data)
            data = file.getvalue()
        (tmp_path / "demand").write_bytes(data if isinstance(data, bytes) else data.encode())
        said = []
        demand = read_demand(tmp_path / "demand", topologies.load(spec), warn=said.append)
        return list(demand.values()), "".join(said)

    return read


def test_pairs_that_sndlib_lists_once_count_at_both_ends(read):
    path = BROUGHT / "one-way-demands.txt"
    assert map_demand(topologies.load(path)) == {"A": 20, "B": 20, "C": 20}
    demand, said = read(path.read_bytes(), path)
    assert demand == [20, 20, 20]
    assert "counts at both ends" in said
    run = cdsma_process("simulate", str(path), "--demand", "map", "--json")
    assert run.json()["optimum"] == "B"
    assert "counts at both ends" in run.err


def test_ten_catalogue_maps_list_each_pair_once_and_say_so(read, tmp_path):
    told = []
    for name in (name for name in catalogue.names() if name.startswith("sndlib/")):
        topologies.write(topologies.load(name), tmp_path / "saved.json")
        graph, said = topologies.load(tmp_path / "saved.json"), []
        make_demand("map", graph, 1, warn=said.append)
        told += [name.removeprefix("sndlib/")] * len(said)
        assert read(catalogue.path_of(name).read_bytes(), name)[0] == approx(
            list(map_demand(graph).values())
        )
    assert told == LISTED_ONCE.split()
    polska = topologies.load("polska")
    share = make_demand("map", polska, 1)[topologies.find_node(polska, "Wroclaw")]
    assert share == approx(0.083, abs=0.0005)


@pytest.mark.parametrize(
    "data",
    [
        "0 5 1\n0 0 7\n0 0 0\n",
        ",0,1,2\n0,,5,1\n1,,,7\n2,,,\n",
        "from,to,demand\n0,1,5\n0,2,1\n1,2,7\n2,1,0\n",
        '{"0": {"1": 5, "2": 1}, "1": {"2": 7}}',
        "DEMANDS 3\nlabel src dest bw\na 0 1 5\nb 0 2 1\nc 1 2 7\n",
        np.triu(MATRIX),
    ],
)
def test_any_other_triangular_matrix_is_warned_of_and_left_as_it_is(data, read):
    demand, said = read(data)
    assert demand == [6, 7, 0]
    assert "triangular" in said


@pytest.mark.parametrize(
    "data",
    [
        (BROUGHT / "bare-tm.txt").read_text(),
        "0;5,0;1\n2;0;7\n3;4;0\n",
        "0,5,1,2,0,7,3,4,0\n",
        "6\n9\n7\n",
        "demand\n6\n9\n7\n",
        "3\n0 5 1\n2 0 7\n3 4 0\n",
        "Traffic in May, by our count\n\n0,5,1\n2,0,7\n3,4,0\n",
        ",5,1\n2,,7\n3,4,\n",
        "V1,V2,V3\n0,5,1\n2,0,7\n3,4,0\n",
        ",1,2,3\n1,0,5,1\n2,2,0,7\n3,3,4,0\n",
        json.dumps(MATRIX.tolist()),
        MATRIX,
        np.asfortranarray(MATRIX, dtype=">f4"),
        np.array([6, 9, 7]),
    ],
)
def test_numbers_with_no_names_are_in_node_order(data, read):
    demand, said = read(data)
    assert demand == [6, 9, 7]
    assert said.endswith("in node order ('0', '1', '2')")


@pytest.mark.parametrize(
    "text",
    [
        "2 1 0\n0 4 3\n7 0 2\n1 5 0\n",
        "# 2,1,0\n0,4,3\n7,0,2\n1,5,0\n",
        "2 0 4 3\n1 7 0 2\n0 1 5 0\n",
        "2,1,0\n7,9,6\n",
        "2 1 0\n0 1 5 0\n1 7 0 2\n2 0 4 3\n",
        "# src dst demand\n0 1 6\n1 0 9\n2 0 7\n",
    ],
)
def test_names_on_one_side_give_the_order(text, read):
    assert read(text) == ([6, 9, 7], "")


SERIES = np.array([MATRIX, MATRIX + np.diag([1, 1], 1)])


@pytest.mark.parametrize(
    "data",
    [
        (BROUGHT / "flat-tm.txt").read_text(),
        "0 5 1\n2 0 7\n3 4 0\n\n0 6 1\n2 0 8\n3 4 0\n",
        "0,1,2,3,4,5,6,7,8\n0,5,1,2,0,7,3,4,0\n0,6,1,2,0,8,3,4,0\n",
        ",0,1,2,3,4,5,6,7,8\n0,0,5,1,2,0,7,3,4,0\n1,0,6,1,2,0,8,3,4,0\n",
        "2004-03-01 00:00,0,5,1,2,0,7,3,4,0\n2004-03-01 00:05,0,6,1,2,0,8,3,4,0\n",
        json.dumps(SERIES.tolist()),
        SERIES,
        SERIES.reshape(2, 9),
    ],
)
def test_a_series_gives_its_mean_and_says_so(data, read):
    demand, said = read(data)
    assert demand == [6.5, 9.5, 7]
    assert "the mean of 2 matrices" in said


def test_pairs_on_three_nodes_are_no_matrix(read):
    assert read("[[0, 1, 5], [1, 2, 7], [2, 2, 1]]")[0] == [5, 7, 1]
    assert read("[[0, 1, 2], [1, 2, 7]]")[0] == [2, 7, 0]


def _savetxt(values, **options):
    np.savetxt(file := io.StringIO(), values, **options)
    return file.getvalue()


def _csv(rows, **options):
    csv.writer(file := io.StringIO(), **options).writerows(rows)
    return file.getvalue()


def _numbered(values):
    """As pandas saves an array, with its rows and columns counted from 0."""
    return [["", *range(len(values[0]))], *([i, *row] for i, row in enumerate(values))]


def _flat(series):
    return series.reshape(len(series), -1)


# Each is given a series. The first kind saves its mean, and the second all of it.
SAVED_AS = {
    "savetxt": lambda series: _savetxt(series.mean(0)),
    "savetxt, %g": lambda series: _savetxt(series.mean(0), fmt="%g", delimiter="\t", header="May"),
    "csv": lambda series: _csv(series.mean(0), quoting=csv.QUOTE_ALL),
    "csv, blanks": lambda series: _csv([cell or "" for cell in row] for row in series.mean(0)),
    "csv, numbered": lambda series: _csv(_numbered(series.mean(0))),
    "csv, no index": lambda series: _csv(row[1:] for row in _numbered(series.mean(0))),
    "npy": lambda series: series.mean(0),
    "series, flat": lambda series: _savetxt(_flat(series), fmt="%d"),
    "series, stacked": lambda series: _savetxt(np.vstack(series), fmt="%d"),
    "series, numbered": lambda series: _csv(_numbered(_flat(series))),
    "series, no index": lambda series: _csv(row[1:] for row in _numbered(_flat(series))),
    "series, JSON": lambda series: json.dumps(_flat(series).tolist()),
    "series, npy": lambda series: series,
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_saved_matrix_gives_its_row_sums_or_is_refused(way, read, count=40):
    rng, taken = np.random.default_rng(1), 0
    for _ in range(count):
        size, steps = rng.integers(3, 7), rng.choice([1, 2, 4])
        series = rng.integers(0, rng.choice([4, 100]), (steps, size, size))
        if rng.random() < 0.8:
            series *= 1 - np.eye(size, dtype=int)
        data = SAVED_AS[way](series)
        try:
            demand, _ = read(data, f"ring:{size}")
        except InputError:
            continue
        taken += 1
        assert demand == approx(series.mean(0).sum(1).tolist()), data
    assert taken >= 0.6 * count


def test_a_row_may_hold_the_whole_matrix_of_a_large_map(read):
    assert read("1 " * 110**2, "ring:110")[0] == [110] * 110


def test_totem(read):
    assert read((BROUGHT / "totem.xml").read_bytes()) == ([5, 0, 0], "")


def test_a_workbook_is_read_from_its_sheet_of_demand(read):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Demand")
    for row in (["node", "demand"], [0, 1.234], [2, 7]):
        sheet.append(row)
    book.save(file := io.BytesIO())
    assert read(file.getvalue())[0] == [1.234, 0, 7]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("0 5 1 1\n2 0 7 1\n3 4 0 1\n1 1 1 0\n", "4 by 4 numbers with no names, .* has 3 nodes"),
        ("0 5 1 2 0 7 3 4 0\n0 6 1 2\n", "line 2: this row has 4 numbers"),
        ("0 5 1\n2 0 -7\n3 4 0\n", "line 2: the demand '-7' is negative"),
        ("7 5 1\n" * 6, "may be 2 matrices, or each the nodes' demands"),
        ("0 1 5\n1 2 5\n2 0 5\n", "name the columns in a header"),
        ("0 15 25\n1 35 25\n2 30 70\n", "may be the nodes' names, or a part of a matrix"),
        ("node\n0\n1\n2\n", "expected a node and its demand"),
        ("0 5 1 2 0 7 3 4 0 22\n0 6 1 2 0 8 3 4 0 24\n", "2 by 10 numbers"),
        ("nan 5 1\n2 0 7\n3 4 0\n", "the demand 'nan' is not a number"),
        (np.ones((6, 1, 3)), "may be 2 matrices"),
        (np.ones((2, 2)), "2 by 2 numbers"),
        (np.full((3, 3), np.nan), "not a number"),
        (np.full((2, 3, 3), 1e308), "too large"),
        (np.array([{}, {}, {}]), "pickled objects are never loaded"),
    ],
)
def test_numbers_that_do_not_fit_the_map_are_refused(data, cause, read):
    with pytest.raises(InputError, match=cause):
        read(data)
