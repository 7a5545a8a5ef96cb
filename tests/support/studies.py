"""Studies for tests: real ones without their report, and made-up results for the statistics."""

import io
import json
import subprocess
import sys

from rich.console import Console

from testbed.spec.settings import Settings
from testbed.study import running
from testbed.study.analysis import analyse_folder
from testbed.study.design import Study, pair_of
from testbed.study.folder import StudyFolder
from testbed.study.options import study_from
from testbed.study.records import Case, Manifest, RunRecord
from testbed.study.running import Execution

COMMAND = [sys.executable, "-m", "testbed", "compare"]


def run_study(path, topology, how=None, **flags):
    """Run a study, by default on the model, and return its folder."""
    folder = StudyFolder(path)
    study = study_from({"topology": [str(topology)], "simulate": True, "runs": 3} | flags)
    how = {"console": Console(file=io.StringIO()), "warn": lambda _: None} | (how or {})
    running.run_study(study, folder, Execution(**how))
    return folder


def analysis_of(folder):
    return analyse_folder(folder)


def start_compare(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments), "--json"], **pipes, **options)


def printed(process):
    """The JSON of a command that must succeed."""
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(output)


def saved_lines(path):
    log = path / "runs.jsonl"
    return log.read_bytes().split(b"\n")[:-1] if log.exists() else []


def each_run(pairs):
    return [(pair, routing) for pair in range(1, pairs + 1) for routing in ("ecmp", "sp")]


def made_up(*cases, multipath=True, worst=1.5, **options):
    """The manifest and runs of cases given as lists of pairs. A run is a β or a dict of fields.

    Unless a run says otherwise, its optimum costs 1 and its worst host ``worst``.
    """
    settings = tuple(
        Settings(topology="map", size=size + 2, ties="random") for size in range(len(cases))
    )
    study = Study(cases=settings, runs=max(map(len, cases)), **{"simulate": True} | options)
    facts = {"map_file": "map-1.json", "name": "map", "nodes": 9, "links": 9}
    manifest = Manifest(
        study=study,
        cases=tuple(Case(**facts, size=one.size, multipath=multipath) for one in settings),
    )
    runs = []
    for index, pairs in enumerate(cases):
        for repeat, both in enumerate(pairs):
            pair = pair_of(study, repeat * len(cases) + index + 1)
            for routing, run in zip(("sp", "ecmp"), both, strict=True):
                fields = run if isinstance(run, dict) else {"beta": run}
                if "beta" in fields:
                    costs = {"cost": fields["beta"], "optimal_cost": 1.0, "worst_cost": worst}
                    fields = costs | fields
                which = {"pair": pair.number, "case": index + 1, "seed": pair.seed}
                runs.append(RunRecord(**which, routing=routing, start="0", **fields))
    return manifest, runs
