import pytest
from msgspec.structs import replace

from cdsma.errors import InputError
from testbed.spec.settings import LINK_OPTIONS
from testbed.study.design import ALL_OPTIONS, CASE_OPTIONS, pairs
from testbed.study.folder import default_path
from testbed.study.options import study_from
from testbed.study.runner import networks_of
from tests.support.studies import made_up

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


def test_every_option_can_be_varied_and_is_stored_as_it_reads_back():
    shared = {"topology", "custom", "format", "ends", "seed", "trace", "steps", "scenario"}
    for name in {*CASE_OPTIONS, "streams", "seconds", "background"} - shared:
        declared = ALL_OPTIONS[name]
        least = (declared.option.within or (1,))[0]
        words = declared.choices[:2] or (f"{least + 1:g}", f"{least:g}")
        words = ("on", "off") if declared.type is bool else words
        flags = {"topology": ["a"], "routing": "ecmp", "policy": "mine.py"}
        flags |= {"iperf": "1", "capacity": "10", "scenario": "s", "metric": "moves"}
        flags.pop(name, None)
        study = study_from(flags | {"vary": f"{declared.flag}={','.join(words)}"})
        holder = study.cases[0] if name in CASE_OPTIONS else study
        first, second = (getattr(arm.apply(holder), name) for arm in study.arms)
        assert first != second
        assert study_from(flags | {"vary": study.vary}) == study


@pytest.mark.parametrize("option", [each.name for each in LINK_OPTIONS.values()])
def test_arms_share_a_lab_unless_their_links_are_built_differently(option):
    study = study_from({"topology": ["a"], "vary": f"{option}=1,2"})
    manifest = replace(made_up([(1.0, 1.0)])[0], study=study)
    labs = set(networks_of(manifest, next(pairs(study))).values())
    assert len(labs) == (2 if option in ("delay", "capacity") else 1)


def test_a_flag_that_varies_an_option_replaces_the_files_values(tmp_path):
    study = from_text(tmp_path, FILE, vary="size=4,6")
    assert {(case.size, case.alpha) for case in study.cases} == {(None, None)}


@pytest.mark.parametrize(
    ("flags", "bursts"),
    [
        ({}, True),
        ({"vary": "policy=cdsma,lom"}, True),
        ({"burst": True, "delay": "5"}, True),
        ({"loss": "1"}, True),
        ({"burst": False}, False),
        ({"simulate": True}, False),
        ({"vary": "delay=none,5"}, False),
        ({"radius": ["all,2"]}, False),
        ({"background": 1}, False),
    ],
)
def test_a_new_study_draws_its_ties_and_counts_in_bursts_where_it_can(flags, bursts):
    study = study_from({"topology": ["a"]} | flags)
    assert {(case.ties, case.burst) for case in study.cases} == {("random", bursts)}


def test_paths_start_from_the_files_folder(tmp_path):
    for name in ("map.txt", "mine.py"):
        (tmp_path / name).touch()
    [case] = from_text(tmp_path, 'topology = "map.txt"\npolicy = "mine.py:best"').cases
    assert (case.topology, case.policy) == (f"{tmp_path}/map.txt", f"{tmp_path}/mine.py:best")
    study = from_text(tmp_path, 'topology = "map.txt"\nvary = "policy=lom,mine.py"')
    assert [arm.value for arm in study.arms] == ["lom", f"{tmp_path}/mine.py"]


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
        ('routing = "sp"', "varies routing within each pair, so --routing cannot be set"),
        ('vary = "size=3,5"\nalpha = 0.5', "--alpha cannot be set"),
        ('vary = "polcy=a,b"', "Did you mean policy?"),
        ('vary = "policy"', "two values"),
        ('vary = "size=3,4,5"', "two values"),
        ('vary = "size=3,03"', "cannot be|one value twice"),
        ('vary = "routing=ecmp,mp"', "one value twice"),
        ('vary = "size=1,5"', "--size must be at least 2"),
        ('vary = "seed=1,2"', "share their seed"),
        ('vary = "standby=on,off"\nsimulate = true', "The model has no --standby"),
        ('vary = "ends=1,2;2,3"', "share their map"),
        ('vary = "pace=1,2"', "for a lab that stays up"),
        ('vary = "zipf=0,1"', "demand=zipf:0,zipf:1"),
        ('vary = "flows=1,16"', "no effect here.*--routing ecmp"),
        ('vary = "lom-radius=1,2"', "no effect here.*--policy lom"),
        ('vary = "size=3,5"\npolicy = "lom"', "no effect here"),
        ('vary = "streams=1,2"', "no effect here.*--iperf"),
        ('vary = "delay=1,2"\nsimulate = true', "no effect here.*--distance rtt"),
        ("margin = 0", "--margin must be from"),
        ('runs = "many"', "a whole number or `auto`"),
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
    arms = study_from(flags).arms
    assert [pair.order(arms)[0].key for pair in one if pair.case == 1] == ["sp", "ecmp"] * 5
    assert [pair.seed for pair in one[::2]] == [pair.seed for pair in one[1::2]]
    assert len({pair.seed for pair in one + other}) == 20


def test_the_default_folder_follows_the_settings():
    def path(**flags):
        return default_path(study_from({"topology": ["../maps/My Map.gml"]} | flags))

    assert path() == path(seed=1) != path(seed=2)
    assert path() == path(vary="--Routing = sp, MP") != path(runs="auto")
    assert str(path()).startswith("studies/My-Map-")
