"""Trace files give the right steps, and say what was assumed, or are refused with the cause."""

import gzip
import io
import re
import tarfile
import tracemalloc
import zipfile
from datetime import datetime

import networkx as nx
import numpy as np
import openpyxl
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.maps import MAPS
from tests.support.sample_maps import AWKWARD_NAMES
from traffic_gen.demand_files import read_demand
from traffic_gen.traces.files import read_trace, write_trace
from traffic_gen.traces.trace import ABSENT, Trace, Users

MAP = nx.path_graph(["Köln", "Bonn", "Ulm", "Kiel"])
for node, lat, lon in (("Köln", 50.9, 7.0), ("Bonn", 50.7, 7.1), ("Ulm", 48.4, 10.0)):
    MAP.nodes[node].update(lat=lat, lon=lon)
STEPS = [[3, 1, 0, 0], [0, 0, 2.5, 0]]
MATRICES = np.zeros((2, 4, 4))
MATRICES[0, 0, 1:], MATRICES[0, 1, 0], MATRICES[1, 2, 3] = 1, 1, 2.5
LINES = [" ".join(f"{value:g}" for value in matrix.flat) for matrix in MATRICES]


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "trace").write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_trace(tmp_path / "trace", MAP, **options)

    return read


def rows(trace):
    return trace.demand[:, 0].tolist()


def said(trace):
    return "; ".join(trace.notes)


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


TABLES = [
    "time,node,demand\n0,Köln,3\n0,Bonn,1\n1,Ulm,2.5\n",
    "May\n\nBedarf;City;Zeit\n2,5;ulm;9:00\n3;KOLN;8:00\nBedarf;City;Zeit\n1;Bonn;08:00\n",
    "# t node demand\n0 Köln 3\n0 Bonn 1\n1 Ulm 2.5\n",
    "date,time,node,rate\n,,,Mbps\n4.5.24,23:00,Köln,3\n4.5.24,23:00,Bonn,1\n5.5.24,0:00,Ulm,2.5\n",
    "step,node,load,unit\n0,Köln,3,Mbps\n0,Bonn,1000,kbps\n1,Ulm,2.5,Mbps\n",
    "time,src,dst,bw\n0,Köln,Ulm,2\n0,Köln,Bonn,1\n0,Bonn,Köln,1\n1,Ulm,Kiel,2.5\n",
    "time,Ulm,Köln,Bonn\n0,0,3,1\n1,2.5,,\n",
    "Kiel,Ulm,Bonn,Köln\n0,0,1,3\n0,2.5,0,0\n",
    ",Köln,Bonn,Ulm,Kiel\n0,3,1,0,0\n1,0,0,2.5,0\n",
    "3 1 0 0\n0 0 2.5 0\n",
    f"{LINES[0]}\n{LINES[1]}\n",
    f"Two matrices\n600 {LINES[1]}\n300 {LINES[0]}\n",
    f"{' '.join(map(str, range(16)))}\n{LINES[0]}\n{LINES[1]}\n",
]


@pytest.mark.parametrize("text", TABLES)
def test_every_layout_gives_the_same_steps(text, read):
    for encoding in ("utf-8-sig", "utf-16", "cp850"):
        assert rows(read(text.replace("\n", "\r\n").encode(encoding))) == STEPS, encoding


def test_arrays_and_workbooks_give_them_too(read):
    for values in (MATRICES, MATRICES.reshape(2, 16), np.asfortranarray(MATRICES), STEPS):
        assert rows(read(gzip.compress(npy(values)))) == STEPS
    book = openpyxl.Workbook()
    book.active.append(["time", "node", "demand"])
    for hour, node, demand in ((8, "Köln", 3), (8, "Bonn", 1), (9, "Ulm", 2.5)):
        book.active.append([datetime(2024, 5, 4, hour), node, demand])
    book.save(file := io.BytesIO())
    assert rows(read(file.getvalue())) == STEPS


def test_matrices_below_each_other_are_one_step_each(read):
    trace = read("0 1 1 1\n1 0 1 2\n1 1 0 3\n1 1 4 0\n" * 2)
    assert rows(trace) == [[3, 4, 5, 6]] * 2
    assert "every 4 rows as one matrix" in said(trace)


@pytest.mark.parametrize(
    "times",
    [
        "9|10|11",
        "0,5|1|1,5",
        "1714809600|1714813200|1714816800",
        "t9|t10|t11",
        "30 min|1h|5400s",
        "9:30|10:00|10:30:00",
        "11:30 AM|12pm|12:30 p.m.",
        "Sun 23:00|Mon 0:00|Monday 1:00",
        "day 9 23:00|day 10 0:00|day 10 1:00",
        "2024-12-31T23:00:00Z|2025-01-01 01:00+01:00|2024-12-31 20:00:00.000 -0500",
        "20241231-2345|20250101-0000|20250101-0015",
        "20240228|20240229|20240301",
        "2024/5/31|2024/6/1|2024/6/2",
        "31.05.2024|01.06.2024|02.06.2024",
        "31/05/2024 12:00|01/06/2024 12:00|02/06/2024 12:00",
        "5/31/24 1:00 PM|6/1/24 1:00 PM|6/2/24 1:00 PM",
        "31 May 2024|June 1st, 2024|02-Jun-24",
        "Fri May 31 23:00:00 CEST 2024|Sat Jun  1 00:00:00 CEST 2024|1/Jun/2024:01:00:00 CEST",
        "2024-11|2024-12|2025-01",
    ],
)
def test_times_are_put_in_order_however_they_are_written(times, read):
    first, second, third = times.split("|")
    if first.startswith("Sun"):  # only the file's order can show that a week has turned
        order = {first: 1, second: 2, third: 3}
    else:
        order = {second: 2, first: 1, third: 3}
    trace = read("time;node;demand\n" + "".join(f"{t};Ulm;{n}\n" for t, n in order.items()))
    assert list(trace.times) == [first, second, third]
    assert trace.demand[:, 0, 2].tolist() == [1, 2, 3]
    assert len(trace.notes) == 1  # and so no gap
    assert "in order" in said(trace) or "the next week" in said(trace)


def series(*times):
    return "time,node,demand\n" + "".join(f"{time},Ulm,1\n" for time in times)


@pytest.mark.parametrize(
    ("text", "steps", "note"),
    [
        (series("8:00", "8:05", "8:10", "9:00"), 4, "300 s apart, but have 1 gap.*after '8:10'"),
        (series(0, 10, 20, 21, 31), 5, "unevenly spaced"),
        (series("23:00", "0:00", "1:00"), 3, "'0:00' as the start of the next day$"),
        (series("3/1/2024", "3/2/2024"), 2, "as month/day"),
        (series(1) + "2,Ulm,0\n", 2, r"no demand.* in 1 of 2 steps \(first '2'\)"),
        ("time,node,demand,errors\n0,Ulm,1,7\n", 1, "did not use 'errors'"),
    ],
)
def test_gaps_empty_steps_and_guesses_are_said(text, steps, note, read):
    warnings = []
    assert len(read(text, warn=warnings.append)) == steps
    assert len(warnings) == 1
    assert re.search(note, warnings[0])


def places(trace, service=0):
    steps = (trace.users_at(step, service) for step in range(len(trace)))
    return " | ".join(" ".join(f"{user}@{node}" for user, node in at.items()) for at in steps)


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("time,user,node\n0,a,Ulm\n0,b,Ulm\n1,b,Kiel\n1,a,\n", "a@Ulm b@Ulm | b@Kiel", ""),
        (
            "time,user,node\n0,a,Ulm\n0,b,Kiel\n1,a,Ulm\n2,c,Bonn\n3,a,Köln\n",
            "a@Ulm b@Kiel | a@Ulm | a@Ulm c@Bonn | a@Köln",
            "from its first row to its last row",
        ),
        (
            "time,user,node\n0,a,Ulm\n0,b,Kiel\n1,a,Bonn\n3,a,Ulm\n",
            "a@Ulm b@Kiel | a@Bonn b@Kiel | a@Bonn b@Kiel | a@Ulm b@Kiel",
            "into 4 steps of 1; .*the rows are only moves",
        ),
        (
            "taxi_id,timestamp,lng,lat\na,8:00:00,7,51\na,8:01:00,7,50\nb,8:00:20,10,48\n"
            "b,8:01:20,10,54\n",
            "a@Köln b@Ulm | a@Bonn b@Köln",
            "up to 400 km away, leaving out 1 node.*4 different times into 2 steps of 60 s",
        ),
        ("day,user,node\nMon,a,Ulm\nMon,A,Ulm\n", "a@Ulm A@Ulm", "as different users"),
        ("time,user,city\n0,a,Ulm\n0,a,Kiel\n", "a@Kiel", "two nodes at once"),
    ],
)
def test_users_are_followed(text, expected, note, read):
    trace = read(text)
    assert places(trace) == expected
    assert trace.demand.sum() == expected.count("@")
    assert re.search(note, said(trace)) if note else not trace.notes


def test_a_service_column_gives_each_service_its_own(read):
    trace = read("time,service,node,demand\n0,web,Ulm,3\n0,db,Ulm,1\n1,db,Kiel,2\n1,db,Ulm,2\n")
    assert trace.services == ("web", "db")
    assert [trace.shares(1, service).tolist() for service in (0, 1)] == [[0] * 4, [0, 0, 0.5, 0.5]]
    trace = read("time,user,service,node\n0,a,web,Ulm\n0,a,db,Kiel\n0,b,db,Kiel\n")
    assert [places(trace, service) for service in (0, 1)] == ["a@Ulm", "a@Kiel b@Kiel"]
    assert trace.demand.tolist() == [[[0, 0, 1, 0], [0, 0, 0, 2]]]


def sndlib(*demands, time=None):
    listed = "".join(f" D ( {a} {b} ) 1 {value} UNLIMITED\n" for a, b, value in demands)
    meta = f"META (\n time = {time}\n)\n" if time else ""
    return f"?SNDlib native format\n{meta}NODES (\n Ulm\n)\nDEMANDS (\n{listed})\n"


def packed(files, kind, folder):
    path = folder / "series"
    if kind == "folder":
        path.mkdir()
        for name, text in files.items():
            (path / name).write_text(text, "utf-8")
    elif kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in files.items():
                archive.writestr(f"all/{name}", text)
    else:
        with tarfile.open(path, "w:gz") as tar:
            for name, text in files.items():
                member = tarfile.TarInfo(f"./all/{name}")
                member.size = len(text.encode())
                tar.addfile(member, io.BytesIO(text.encode()))
    return path


BUSY = ("Köln", "Bonn", 3), ("Bonn", "Köln", 1)
QUIET = ("Ulm", "Kiel", 2.5)  # alone, it would pass for an undirected matrix


@pytest.mark.parametrize("kind", ["folder", "zip", "tar"])
def test_a_series_of_files_is_read_in_the_order_of_its_times(kind, tmp_path):
    files = {
        "m-20050504-1515.txt": sndlib(QUIET),
        "z.txt": sndlib(*BUSY, time="20050504-1500"),
        "m-20050504-1600.txt": sndlib(),
        "README": "Three matrices",
        ".DS_Store": "",
    }
    path = packed(files, kind, tmp_path)
    trace = read_trace(path, MAP)
    assert rows(trace) == [*STEPS, [0] * 4]
    assert trace.times[0] == "2005-05-04 15:00"
    assert re.search("skipped 'README'.*in order.*1 gap.*1 of 3 steps", said(trace))
    assert rows(read_trace(path, MAP, steps=2)) == STEPS
    if kind != "folder":
        path = path.rename(path.with_suffix(f".{kind}"))
    assert list(read_demand(path, MAP).values()) == pytest.approx([1, 1 / 3, 2.5 / 3, 0])


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"tm10.csv": "Ulm,2.5\n", "tm9.csv": "Köln,3\nBonn,1\n"}, STEPS),
        ({"b.json": '{"Ulm": 2.5}', "a.csv": "Köln,3\nBonn,1\n"}, STEPS),
        ({"1": sndlib(QUIET), "2": sndlib(QUIET)}, [[0, 0, 2.5, 2.5]] * 2),
        ({"only.csv": TABLES[0]}, STEPS),
    ],
)
def test_any_demand_files_make_a_series(files, expected, tmp_path):
    assert rows(read_trace(packed(files, "zip", tmp_path), MAP)) == expected


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"1.csv": "Ulm,1\n", "2.csv": "Ulm,1\nRom,1\n"}, "series/all/2.csv, line 2: .*'Rom'"),
        ({"a-20240504.csv": "Ulm,1\n", "b-20240504.csv": "", "20240505": ""}, "are both for"),
        ({"20240504.csv": "Ulm,1\n", "notes.txt": "x"}, "'all/notes.txt' has no time"),
        ({"1": "service,node,demand\na,Ulm,1\n", "2": "Ulm,1\n"}, "does not name services as"),
        ({"README": "x"}, "holds no files of demand"),
    ],
)
def test_a_bad_series_is_refused(files, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_trace(packed(files, "tar", tmp_path), MAP)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (series(1, "soon"), "line 3: 'soon' is not a time"),
        (series("2024-02-30"), "line 2: '2024-02-30' is not a time"),
        (series("8:00", 9), "line 3: '9' is a number, and '8:00' a time of day"),
        (series("8:00Z", "9:00"), "line 3: .*in one way"),
        (series("1/2/2024", "2/1/2024"), "day or the month first"),
        (series("13/1/2024", "1/14/2024"), "line 3: '1/14/2024' is not a time"),
        (series(1, 2, "1.0"), "line 4: the node 'Ulm' is listed twice for '1.0'"),
        (series("1e308"), "line 2: .*too large"),
        (series("9999-12-31"), "line 2: .*is not a time"),
        (series(""), "line 2: this row has no time"),
        (series(1) + "2,Rom,1\n", "line 3: the map has no node 'Rom'"),
        (series(1) + "2,Ulm,-1\n", "line 3: the demand '-1' is negative"),
        (series(1) + "2,Ul", "line 3: .*cut short"),
        ("time,node,demand\n0,Ulm,0\n", "no demand in the 1 step"),
        ("time,node,demand\n", "no rows below the header"),
        ("time,user,lat\n0,a,50\n", "line 1: .*needs a column node, or"),
        ("time,user,lat,lon\n0,a,120,50\n", "line 2: .*not on the globe"),
        ("time,user,node\n0,a,Ulm\n1,a\n", "line 3: expected 'time', 'user', 'node'"),
        ("node,demand\nUlm,1\n", "a trace is a table headed time,node,demand"),
        ("1 2 3 4 5 6\n" * 2, "6 cells.* 16 numbers on this map"),
        (f"{LINES[0]}\n1 2 3\n", "line 2: this row has 3 cells, and the first 16$"),
        (f"5 {LINES[0]}\n5 {LINES[1]}\n", "line 2: the time '5' is on line 1 too"),
        (f"{LINES[0]}\n{LINES[1].replace('2.5', 'nan')}\n", "line 2: .*'nan' is not a number"),
        (sndlib(QUIET), "is no series"),
        (gzip.compress(series(1).encode())[:-5], "cut short or damaged"),
        (npy(np.array([{}, None])), "pickled objects are never loaded"),
        (npy(np.ones((2, 5))), r"the shape \(2, 5\)"),
        (npy(-MATRICES), "step 1 is negative"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(data, cause, read):
    with pytest.raises(InputError, match=f"/trace.*{cause}"):
        read(data)


@pytest.mark.parametrize("services", [(), ("=web", "d, b")])
def test_a_written_trace_reads_back_exactly(services, tmp_path):
    graph = nx.path_graph(["-", "0", "node", *AWKWARD_NAMES])
    times = ["8:00", "8:00", *AWKWARD_NAMES]
    rng = np.random.default_rng(1)
    demand = rng.random((len(times), len(services) or 1, len(graph))).round(3) ** 9
    demand[0], demand[:, 1:] = 0, 0
    at = rng.integers(ABSENT, len(graph), (len(times), 3), np.int32)
    at[0] = ABSENT
    users = Users(("#1", "Ann Lee", "-"), (0, 0, 1 if services else 0), at)
    for trace in (
        Trace(tuple(graph), times, demand, services),
        Trace.of_users(list(graph), times, users, services),
    ):
        write_trace(trace, tmp_path / "trace.csv.gz")
        back = read_trace(tmp_path / "trace.csv.gz", graph)
        assert (back.times, back.services) == (times, services)
        assert back.demand.tolist() == trace.demand.tolist()
        assert [places(back, n) for n in (0, 1)] == [places(trace, n) for n in (0, 1)]


@pytest.fixture
def small_buffers(monkeypatch):
    """So that a small file is read as a large one is: in blocks, into arrays on the disk."""
    monkeypatch.setattr("traffic_gen.traces.files.RETRIED_BYTES", 100)
    monkeypatch.setattr("traffic_gen.traces.streams._BLOCK", 1000)
    monkeypatch.setattr("traffic_gen.traces.trace._IN_MEMORY", 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_table_has_one_decimal_mark_and_true_line_numbers(encoding, read, small_buffers):
    text = "time\tnode\tdemand\n" + "".join(f"{t}\tKöln\t1,500\n" for t in range(300))
    trace = read(f"{text}300\tKöln\t0,5\n".encode(encoding))
    assert trace.demand[:, 0, 0].tolist() == [1.5] * 300 + [0.5]
    with pytest.raises(InputError, match=r"line 302: .*write 0 for no demand$"):
        read(f"{text}300\tKöln\n".encode(encoding))


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,src,dst,demand", "{t},Ulm,Kiel,1"), ("time,user,node", "{t},{user},Ulm")],
)
def test_memory_does_not_grow_with_the_rows(header, row, tmp_path, small_buffers):
    def peak(repeats):
        lines = (row.format(t=n % 50, user=n // 50 % 10) for n in range(repeats))
        (tmp_path / "trace").write_text("\n".join([header, *lines]))
        tracemalloc.start()
        try:
            read_trace(tmp_path / "trace", MAP)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(500)  # which fills the caches
    assert peak(4500) - peak(500) < 5 * 4000


@pytest.mark.parametrize(
    ("name", "map", "steps", "empty", "host", "fixed", "free"),
    [
        ("geant-15min.tgz", "sndlib/geant", 132, 2, "de1.de", 1.4946, 1.4926),
        ("abilene-week.txt.gz", "sndlib/abilene", 2016, 0, "ATLAng", 1.6986, 1.6972),
    ],
)
def test_real_series_give_their_known_figures(name, map, steps, empty, host, fixed, free):
    path = MAPS.parent / "series" / name
    if not path.exists():
        pytest.skip("../shared/series is absent: its third-party files are not part of the project")
    graph = topologies.load(map)
    trace = read_trace(path, graph)
    shares = np.array([row for step in range(len(trace)) if (row := trace.shares(step)).any()])
    costs = shares @ nx.floyd_warshall_numpy(graph, weight=None)
    assert (len(trace), len(trace) - len(shares)) == (steps, empty)
    assert graph.nodes[trace.nodes[costs.mean(axis=0).argmin()]]["label"] == host
    assert costs.mean(axis=0).min() == pytest.approx(fixed, abs=5e-5)
    assert costs.min(axis=1).mean() == pytest.approx(free, abs=5e-5)
