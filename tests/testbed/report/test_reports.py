import csv
import json
import shutil
import statistics
from html.parser import HTMLParser
from xml.etree import ElementTree

import networkx as nx
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from cdsma.errors import InputError, RunError
from testbed.cli.commands import build_app
from testbed.record.results import Latency
from testbed.report.charts import size_curve
from testbed.report.exports import latex_table, runs_csv, tex
from testbed.report.latency import Series, latency_picture
from testbed.study.analysis import analyse
from testbed.study.verdict import notes
from tests.support.studies import made_up

FORMULA = "=1+1"


def cdsma(*arguments):
    app = build_app(arguments[0])
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def odd_map(tmp_path_factory):
    """A grid whose name and labels are markup, and whose ids are formulas."""
    graph = nx.relabel_nodes(nx.grid_2d_graph(4, 4), lambda at: f"{FORMULA}+{at[0]}+{at[1]}")
    nx.set_node_attributes(graph, "<i>$\\x{&", "label")
    path = tmp_path_factory.mktemp("maps") / "<i>50%_$\\x{&.graphml"
    nx.write_graphml(graph, path)
    return path


@pytest.fixture(scope="module")
def study(odd_map, tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    options = ["--simulate", "--runs", 8, "--size", 3, "--out", out, "--json"]
    return out, json.loads(cdsma("compare", odd_map, *options))


def test_json_csv_latex_and_page_give_the_runs_own_mean(study):
    out, result = study
    assert {"pair", "routing", "start", "final", "beta", "migrations"} <= result["runs"][0].keys()
    [summary] = [row for row in rows(out / "summary.csv") if row["metric"] == "beta"]
    for routing in ("sp", "ecmp"):
        betas = [float(row["beta"]) for row in rows(out / "runs.csv") if row["routing"] == routing]
        mean, half = statistics.fmean(betas), 2.3646 * statistics.stdev(betas) / 8**0.5
        assert half > 0
        assert result["summary"][routing]["beta_mean"] == pytest.approx(mean)
        assert result["summary"][routing]["beta_ci95"] == pytest.approx(half, rel=1e-4)
        assert float(summary[f"{routing}_mean"]) == pytest.approx(mean)
        low, high = result["summary"][routing]["beta_interval"]
        assert 1 <= low < mean < high
        shown = f"{mean:.4f} ({low:.4f} to {high:.4f})"
        assert shown in (out / "table.tex").read_text()
        assert shown in Page(out / "report.html").text
    assert result["verdict"] in Page(out / "report.html").text


def test_the_page_needs_nothing_else_and_a_maps_words_stay_text(study):
    out, _ = study
    page = Page(out / "report.html")
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert "svg" in page.tags
    assert not page.tags & {"i", "script", "link"}
    assert "<i>50%_$\\x{&" in page.text
    for name in ("cdf", "pairs", "map", "size"):
        assert (out / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "<i>$\\x{&" in ElementTree.parse(out / "figures" / "map.svg").getroot().itertext()
    assert all(row["start"].startswith(f"'{FORMULA}") for row in rows(out / "runs.csv"))
    assert r"$<$i$>$50\%\_\$\textbackslash{}x\{\&" in (out / "table.tex").read_text()


def test_report_redraws_the_same_page_from_the_saved_runs(study, tmp_path):
    out, result = study
    copy = shutil.copytree(out, tmp_path / "copy", ignore=shutil.ignore_patterns("*.html"))
    assert result["verdict"] in cdsma("report", copy)
    assert (copy / "report.html").read_text() == (out / "report.html").read_text()


def test_any_two_arms_get_the_same_report_under_their_own_names(tmp_path):
    options = ["--simulate", "--runs", 60, "--vary", "size=2,36", "--routing", "ecmp", "--json"]
    result = json.loads(cdsma("compare", "grid:6x6", *options, "--out", tmp_path))
    assert [(arm["key"], arm["value"]) for arm in result["arms"]] == [("a", 2), ("b", 36)]
    assert (result["outcome"], result["summary"]["b"]["beta_mean"]) == ("differ", 1)
    assert result["verdict"].startswith("Size 36 placed the service better than size 2")
    assert {(r["arm"], r["size"], r["routing"]) for r in rows(tmp_path / "runs.csv")} == {
        ("a", "2", "ecmp"),
        ("b", "36", "ecmp"),
    }
    for text in Page(tmp_path / "report.html").text, (tmp_path / "table.tex").read_text():
        assert "Size 2 against size 36" in text
        assert "ingle-path" not in text


def test_the_size_curve_passes_through_the_studys_own_means():
    first = {"beta": 1.2, "beta_by_size": {2: 1.2, 3: 1.3, 9: 1.1}}
    outcomes = analyse(*made_up([(first, 1.0), (1.4, 1.0)], [(1.05, 1.0)] * 2)).outcomes
    curve = {size: found.mean for size, found in size_curve(outcomes, 0).items()}
    assert curve == pytest.approx({2: 1.3, 3: 1.05, 9: 1.1})


def timed(least):
    """A run whose latency is even from ``least`` to 10 ms above it."""
    spread = [least + step / 10 for step in range(101)]
    parts = {"path_ms": least, "standby_ms": 4, "machine_ms": 1}
    latency = Latency(least + 5, least + 5, least + 9.5, percentiles_ms=spread, **parts)
    return {"beta": 1.0, "latency_after_ms": latency.p50_ms, "latency": {"after": latency}}


def test_latency_over_runs_has_its_parts_and_its_distribution():
    series = Series("Both", 0, True, [timed(least)["latency"]["after"] for least in (0, 20)])
    assert list(series.figures.values()) == [15, 15, 19.5, 10, 4, 1]
    assert series.share_within([5, 15, 25, 31]) == pytest.approx([0.25, 0.5, 0.75, 1])
    assert b"Standby" in latency_picture([series], "latency", "").svg


def test_latency_is_compared_unless_it_was_measured_in_bursts():
    manifest, runs = made_up([(timed(9 + step / 10), timed(2)) for step in range(8)])
    analysis = analyse(manifest, runs)
    assert "Time on the path after: lower under ECMP. It is 9.35 ms" in " ".join(notes(analysis))
    assert next(csv.DictReader(runs_csv(analysis).splitlines()))["latency_after_p95_ms"] == "18.5"
    cases = (replace(manifest.study.cases[0], burst=True),)
    analysis = analyse(replace(manifest, study=replace(manifest.study, cases=cases)), runs)
    assert notes(analysis) == []
    assert "latency after" not in latex_table(analysis)


def test_a_studys_folder_keeps_its_settings(study):
    with pytest.raises(InputError, match="keeps its own settings"):
        cdsma("compare", study[0], "--size", 4)


def test_a_sweep_from_a_file_with_a_failing_policy_reports_it_and_never_runs_it_to_draw(tmp_path):
    loaded = tmp_path / "loaded"
    (tmp_path / "bad.py").write_text(
        f"open({str(loaded)!r}, 'w').close()\ndef policy(view):\n    raise KeyError('<i>')\n"
    )
    (tmp_path / "s.toml").write_text('topology = "ring:8"\npolicy = ["lom", "bad.py"]\nruns = 9')
    with pytest.raises(RunError, match="--retry"):
        cdsma("compare", tmp_path / "s.toml", "--simulate", "--runs", 2, "--out", tmp_path / "out")
    loaded.unlink()
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    result = json.loads(cdsma("report", moved, "--json"))
    assert not loaded.exists()
    assert [run["status"] for run in result["runs"]] == (["valid"] * 2 + ["failed"] * 2) * 2
    page = Page(moved / "report.html")
    assert "4 of 8 runs failed" in page.text
    assert "KeyError: '<i>'" in page.text


def test_report_on_one_run_finished_or_not(odd_map, tmp_path):
    out = tmp_path / "run"
    result = json.loads(
        cdsma("simulate", odd_map, "--start", f"{FORMULA}+0+0", "--out", out, "--json")
    )
    assert cdsma("report", out) == f"{out / 'report.html'}\n"
    page = Page(out / "report.html")
    assert f"in {result['migrations']} move" in page.text
    assert f"{result['beta']:.4f}" in page.text
    assert "i" not in page.tags
    assert {path.name for path in out.glob("figures/*.pdf")} == {"map.pdf", "cost.pdf"}

    link = {"source": result["start"], "target": result["final"], "bytes": 1_250_000}
    result["links"] = [link | {"mean_mbps": 2, "peak_mbps": 9, "mean_use": 0.2, "peak_use": 0.9}]
    result["reroutes"] = [{"at": 3, "seconds": 4.2, "changes": 1, "delayed": 1380}]
    (out / "result.json").write_text(json.dumps(result))
    cdsma("report", out)
    page = Page(out / "report.html")
    assert all(figure in page.text for figure in ("1,250,000", "90.0%", "4.2 s", "1,380"))
    assert "i" not in page.tags

    (out / "result.json").unlink()
    cdsma("report", out)
    assert "This run did not finish" in Page(out / "report.html").text


def test_report_refuses_another_folder(tmp_path):
    with pytest.raises(InputError, match="neither a study's folder nor a run's"):
        cdsma("report", tmp_path)


def test_exports_carry_flags_and_failures():
    flagged = {"beta": 1.0, "flags": ["Slow.", "Dropped."]}
    analysis = analyse(*made_up([(1.0, 1.0), (1.1, 1.0), (flagged, {"error": "Died."})]))
    *_, sp, ecmp = csv.DictReader(runs_csv(analysis).splitlines())
    assert (sp["status"], sp["flags"]) == ("flagged", "Slow.; Dropped.")
    assert (ecmp["status"], ecmp["error"], ecmp["beta"]) == ("failed", "Died.", "")
    assert "1 of 6 runs failed" in latex_table(analysis)


def test_latex_keeps_the_letters_that_it_can_set():
    assert tex("[Zürich] Łęczna 東\n") == "{[}Zürich{]} Łeczna ? "
