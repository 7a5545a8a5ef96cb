import pytest

from cdsma.errors import InputError
from testbed.study.design import pairs
from testbed.study.folder import default_path
from testbed.study.options import study_from

FILE = """
topology = ["grid:3x3", "ring:6"]  # two maps
runs = 4
capacity = 10
iperf = [0, "Zürich"]
size = 3

[[case]]
zipf = [0, 1.5]

[[case]]
alpha = 0.5
radius = ["all", 2]
"""


def from_text(tmp_path, text, encoding="utf-8", **flags):
    file = tmp_path / "study.toml"
    file.write_bytes(text.encode(encoding))
    return study_from(flags, file)


def test_flags_sweep_over_every_combination_once():
    study = study_from({"topology": ["a", "b"], "size": ["3, 5", "5"], "radius": ["2,ALL"]})
    assert [(case.topology, case.size, case.radius) for case in study.cases] == [
        (name, size, radius) for name in "ab" for size in (3, 5) for radius in (2, None)
    ]


def test_a_file_lists_cases_on_top_of_common_settings(tmp_path):
    study = from_text(tmp_path, FILE)
    assert (study.runs, study.iperf, study.cases[0].capacity) == (4, ("0", "Zürich"), "10")
    assert [(c.demand, c.size, c.alpha, c.radius) for c in study.cases if "ring" in c.topology] == [
        ("zipf:0", 3, None, None),
        ("zipf:1.5", 3, None, None),
        ("zipf:1", None, 0.5, None),
        ("zipf:1", None, 0.5, 2),
    ]


def test_flags_replace_what_the_file_says(tmp_path):
    study = from_text(tmp_path, FILE, runs=2, size=["4"])
    assert (study.runs, {(case.size, case.alpha) for case in study.cases}) == (2, {(4, None)})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_as_windows_saves_it(tmp_path, encoding):
    typed = FILE.replace("\n", "\r\n").replace("runs = ", "Runs\xa0= ")
    assert from_text(tmp_path, typed, encoding) == from_text(tmp_path, FILE)


def test_paths_start_from_the_files_folder(tmp_path):
    for name in ("map.txt", "mine.py"):
        (tmp_path / name).touch()
    [case] = from_text(tmp_path, 'topology = "map.txt"\npolicy = "mine.py:best"').cases
    assert (case.topology, case.policy) == (f"{tmp_path}/map.txt", f"{tmp_path}/mine.py:best")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sizes = [1]", "no option 'sizes'. Did you mean size?"),
        ("size = 2.5", "size cannot be '2.5'"),
        ("size = true", "size cannot be 'True'"),
        ("size = []", "size is empty"),
        ("size = [[3]]", "size cannot be"),
        ("size = 3\nSize = 4", "set twice"),
        ("size = ", "line 2"),
        ("policy = “lom”", 'plain " quotes'),
        ("runs = 0", "--runs cannot be 0"),
        ("runs = [1, 2]", "runs cannot be"),
        ("seconds = nan", "--seconds must be from 0.5 to 600, not nan"),
        ('routing = "sp"', "always runs both"),
        ("[[case]]\nruns = 3", "above the first"),
        ("case = 3", r"\[\[case\]\]"),
        ("iperf = [1]", "--capacity"),
        ("simulate = true\nbackground = 1", "needs packets"),
        (f"size = {list(range(40))}\nradius = {list(range(40))}", "more than 1,000 cases"),
        ("size = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, f'topology = "ring:5"\n{line}\n')


def test_pairs_alternate_and_share_seeds_across_cases_but_not_across_studies():
    flags = {"topology": ["a", "b"], "runs": 10}
    one, other = (list(pairs(study_from(flags | {"seed": seed}))) for seed in (1, 2))
    assert [pair.order[0] for pair in one if pair.case == 1] == ["sp", "ecmp"] * 5
    assert [pair.seed for pair in one[::2]] == [pair.seed for pair in one[1::2]]
    assert len({pair.seed for pair in one + other}) == 20


def test_the_default_folder_follows_the_settings():
    def path(**flags):
        return default_path(study_from({"topology": ["../maps/My Map.gml"]} | flags))

    assert path() == path(seed=1) != path(seed=2)
    assert str(path()).startswith("studies/My-Map-")
