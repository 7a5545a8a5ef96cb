"""Saving and resuming, on the model."""

import shutil

import pytest
from msgspec.structs import replace

from cdsma.errors import InputError
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.study import parallel, runner
from testbed.study.analysis import analyse
from testbed.study.caveats import caveats
from testbed.study.verdict import problems, verdict
from tests.support.studies import analysis_of, each_run, made_up, run_study, saved_lines

SQUARE = "a b\nb c\nc d\nd a\nd e\n"


def timeless(folder):
    return [replace(run, finished="") for run in folder.attempts()]


def cut_log(folder, lines, extra=0):
    log = folder.path / "runs.jsonl"
    kept = sum(len(line) + 1 for line in saved_lines(folder.path)[:lines])
    log.write_bytes(log.read_bytes()[: kept + extra])


def test_each_run_is_the_one_that_its_seed_gives(tmp_path):
    runs = run_study(tmp_path, "grid:5x5", runs=4).attempts()
    assert [run.routing for run in runs] == ["sp", "ecmp", "ecmp", "sp"] * 2
    assert [run.start for run in runs[::2]] == [run.start for run in runs[1::2]]
    for run in runs:
        settings = Settings(topology="grid:5x5", routing=run.routing, seed=run.seed, ties="random")
        alone = simulate_plan(make_plan(settings, packets=False))
        assert (run.path, run.beta, run.beta_by_size[5]) == (alone.path, alone.beta, alone.beta)
        smaller = simulate_plan(make_plan(replace(settings, size=2), packets=False))
        assert run.beta_by_size[2] == smaller.beta


@pytest.mark.parametrize(("lines", "extra"), [(0, 0), (3, 0), (3, 50), (6, 0)])
def test_a_study_cut_short_anywhere_resumes_to_the_same_runs(tmp_path, lines, extra):
    folder = run_study(tmp_path, "ba:30")
    whole, before = timeless(folder), saved_lines(tmp_path)
    cut_log(folder, lines, extra)
    assert timeless(run_study(tmp_path, "ba:30")) == whole
    assert saved_lines(tmp_path)[:lines] == before[:lines]


def test_a_start_cut_short_is_begun_again(tmp_path):
    cut_log(run_study(tmp_path, "ring:6"), 0)
    (tmp_path / "study.json").unlink()
    assert len(run_study(tmp_path, "ring:6").attempts()) == 6


def test_a_study_resumes_elsewhere_without_its_originals(tmp_path):
    mine = tmp_path / "mine"
    mine.mkdir()
    (mine / "map.txt").write_text(SQUARE)
    (mine / "demand.csv").write_text("node,demand\ne,9\na,1\n")
    (mine / "policy.py").write_text("def go(view):\n return view.estimated_costs(view.within(9))")
    flags = {"demand": [f"{mine}/demand.csv"], "policy": [f"{mine}/policy.py:go"]}
    folder = run_study(tmp_path / "study", mine / "map.txt", **flags)
    whole = timeless(folder)
    assert {run.final for run in whole} == {"e"}
    cut_log(folder, 1)
    shutil.rmtree(mine)
    moved = folder.path.rename(tmp_path / "moved")
    assert timeless(run_study(moved, mine / "map.txt", **flags)) == whole


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"seed": 2}, "--seed was 1 and is now 2"),
        ({"size": ["3,4"]}, "--size was not set and is now 3, 4"),
        ({"simulate": False}, "--simulate was on and is now off"),
        ({"runs": 2}, "--runs was 3 and is now 2"),
        ({"runs": 5}, "Add --extend"),
    ],
)
def test_resuming_with_other_settings_is_refused(tmp_path, flags, message):
    cut_log(run_study(tmp_path, "ring:6"), 3)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=message):
        run_study(tmp_path, "ring:6", **flags)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_resuming_after_the_map_changed_is_refused(tmp_path):
    file = tmp_path / "map.txt"
    file.write_text(SQUARE)
    run_study(tmp_path / "study", file)
    file.write_text(SQUARE + "a c\n")
    with pytest.raises(InputError, match="The map changed"):
        run_study(tmp_path / "study", file)


def test_an_extended_study_equals_one_begun_at_that_size(tmp_path):
    flags = {"size": ["2,4"], "runs": 4}
    run_study(tmp_path / "a", "grid:3x3", **flags | {"runs": 2})
    extended = run_study(tmp_path / "a", "grid:3x3", {"extend": True}, **flags)
    assert timeless(extended) == timeless(run_study(tmp_path / "b", "grid:3x3", **flags))
    assert "extended from 2 pairs" in verdict(analysis_of(extended))


def test_jobs_side_by_side_do_the_same_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "core_count", lambda: 2)
    alone, together = (
        timeless(run_study(tmp_path / str(jobs), "grid:4x4", {"jobs": jobs}, runs=5))
        for jobs in (1, 2)
    )
    assert sorted(together, key=repr) == sorted(alone, key=repr)


@pytest.mark.parametrize(
    ("asked", "cores", "in_memory", "jobs", "warning"),
    [
        (None, 8, None, 8, None),
        (None, 8, 9, 4, None),
        (None, 8, 3, 3, None),
        (None, 1, 9, 1, None),
        (2, 2, 9, 2, "may be flagged"),
        (6, 4, None, 4, "has 4 cores"),
        (4, 8, 2, 2, "no memory"),
    ],
)
def test_jobs_keep_to_the_cores_and_the_memory(asked, cores, in_memory, jobs, warning):
    said = []
    assert parallel.usable_jobs(asked, cores, in_memory, said.append) == jobs
    assert [warning in text for text in said] == [True] * bool(warning)


def test_auto_fixes_the_pairs_once_from_other_seeds_and_reaches_a_verdict(tmp_path, monkeypatch):
    seeds = []
    monkeypatch.setattr(
        runner,
        "simulate_plan",
        lambda plan: seeds.append(plan.settings.seed) or simulate_plan(plan),
    )
    flags = {"vary": "size=2,36", "runs": "auto"}
    folder = run_study(tmp_path, "grid:6x6", **flags)
    whole = timeless(folder)
    in_pilot = len(seeds) - len(whole)
    assert in_pilot > len(whole) == 2 * folder.manifest().study.runs
    assert not {run.seed for run in whole} & set(seeds[:in_pilot])
    assert analysis_of(folder).outcomes[0].conclusion == "differ"
    cut_log(folder, 7)
    assert timeless(run_study(tmp_path, "grid:6x6", **flags)) == whole
    assert len(seeds) == in_pilot + 2 * len(whole) - 7
    with pytest.raises(InputError, match=r"--runs was \d+ and is now 5000. Add --extend"):
        run_study(tmp_path, "grid:6x6", **flags | {"runs": 5000})


@pytest.mark.parametrize(
    ("vary", "values"),
    [
        ("policy=cdsma,verified", ["cdsma", "verified"]),
        ("alpha=0.1,0.5", [0.1, 0.5]),
        ("radius=1,all", [1, None]),
        ("hosts=0,1;6,12", [("0", "1"), ("6", "12")]),
        ("ties=order,random", ["order", "random"]),
    ],
)
def test_each_arm_is_the_run_with_its_value(tmp_path, vary, values):
    folder = run_study(tmp_path, "grid:5x5", vary=vary, routing="ecmp")
    for both in analysis_of(folder).outcomes[0].used:
        for run, value in zip(both, values, strict=True):
            options = {"ties": "random", vary.partition("=")[0]: value}
            settings = Settings(topology="grid:5x5", routing="ecmp", seed=run.seed, **options)
            alone = simulate_plan(make_plan(settings, packets=False))
            assert (run.path, run.messages) == (
                alone.path,
                sum(traffic.count for traffic in alone.messages.values()),
            )


def test_each_arm_keeps_a_copy_of_its_own_file(tmp_path):
    files = [tmp_path / f"{node}.csv" for node in "14"]
    for file in files:
        file.write_text(f"node,demand\n{file.stem},1\n")
    vary = f"demand={files[0]},{files[1]}"
    cut_log(run_study(tmp_path / "s", "ring:6", vary=vary), 0)
    for file in files:
        file.unlink()
    runs = run_study(tmp_path / "s", "ring:6", vary=vary).attempts()
    assert {(run.arm, run.final) for run in runs} == {("a", "1"), ("b", "4")}


@pytest.mark.parametrize(
    ("topology", "flags", "words"),
    [
        ("ring:6", {}, None),
        ("ring:6", {"vary": "ties=order,random"}, None),
        ("ring:6", {"ties": "order"}, "under other names"),
        ("ba:12", {}, "the one graph"),
        ("ring:6", {"demand": ["Zipf:0.0"]}, "have one demand:"),
        ("ring:6", {"demand": ["uniform"], "start": "0"}, "one demand and one start"),
        ("ring:6", {"vary": "demand=zipf:1,zipf:2"}, "about cost and not β"),
    ],
)
def test_what_a_study_holds_fixed_is_named(tmp_path, topology, flags, words):
    analysis = analysis_of(run_study(tmp_path, topology, runs=2, **flags))
    found = [each for each in caveats(analysis, analysis.outcomes) if "assumes" not in each]
    assert [words in note for note in found] == [True] * bool(words)


def test_single_paths_that_ospf_chose_are_named_as_fixed():
    manifest, runs = made_up([(1.0, 1.0)] * 2)
    cases = (replace(manifest.study.cases[0], routes="ospf"),)
    manifest = replace(manifest, study=replace(manifest.study, cases=cases))
    assert "Under OSPF" in verdict(analyse(manifest, runs))
    drawn = [replace(run, birds_follow_ties=True) for run in runs]
    assert "Under OSPF" not in verdict(analyse(manifest, drawn))


def test_two_fractions_that_come_to_one_size_are_refused(tmp_path):
    with pytest.raises(InputError, match="a subgraph of 3 nodes"):
        run_study(tmp_path, "ring:6", vary="alpha=0.49,0.5")


def test_failed_runs_are_kept_and_run_again_only_on_request(tmp_path):
    mended, policy = tmp_path / "mended", tmp_path / "policy.py"
    policy.write_text(
        "import os\ndef policy(view):\n"
        f"    assert os.path.exists({str(mended)!r}), 'out of order'\n"
        "    return {view.host: 1.0}\n"
    )
    flags = {"policy": [str(policy)], "runs": 5}
    failed = run_study(tmp_path / "s", "ring:6", **flags).attempts()
    assert len(failed) == 6, "the study stops when run after run fails"
    assert all("out of order" in run.error for run in failed)

    mended.touch()
    resumed = analysis_of(run_study(tmp_path / "s", "ring:6", **flags))
    assert [run.status for run in resumed.runs] == ["failed"] * 6 + ["valid"] * 4

    retried = analysis_of(run_study(tmp_path / "s", "ring:6", {"retry": True}, **flags))
    assert sorted((run.pair, run.routing) for run in retried.with_status("valid")) == each_run(5)
    assert problems(retried) == [
        "6 earlier attempts failed or had a flag, and had to be run again."
    ]


def test_two_commands_cannot_share_a_folder(tmp_path):
    with run_study(tmp_path, "ring:6").writing(), pytest.raises(InputError, match="Another"):
        run_study(tmp_path, "ring:6")


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "table.tex").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        run_study(tmp_path, "ring:6")
    assert [path.name for path in tmp_path.iterdir()] == ["table.tex"]


def test_one_bad_case_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="no policy 'verifyed'"):
        run_study(tmp_path / "study", "ring:6", policy=["cdsma,verifyed"])
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"format": 2', '"format": 99', "Upgrade cdsma"),
        ("study.json", "map-1.json", "../map-1.json", "damaged"),
        ("runs.jsonl", '"format":2', '"format":99', "line 1 has format 99"),
        ("study.json", "routing=sp,ecmp", "routing=sp", "damaged: --vary takes two"),
        ("runs.jsonl", '"arm":"sp"', '"arm":"b"', "line 1 is a run of another study"),
        ("runs.jsonl", '"pair":2', '"pair":"', "line 3 is damaged"),
        ("runs.jsonl", '"pair":2', '"pair":1', "line 3 is a run of another study"),
    ],
)
def test_newer_or_damaged_files_are_refused(tmp_path, name, old, new, message):
    run_study(tmp_path, "ring:6")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        run_study(tmp_path, "ring:6")


@pytest.mark.parametrize(("topology", "multipath"), [("ring:6", True), ("ring:7", False)])
def test_a_study_knows_whether_the_routings_can_differ(tmp_path, topology, multipath):
    assert run_study(tmp_path, topology, runs=1).manifest().cases[0].multipath is multipath
