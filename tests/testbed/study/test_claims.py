"""Studies that could mislead: each gives a true answer, or none."""

import csv
import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from cdsma.errors import InputError
from testbed.report.exports import as_json, latex_table, runs_csv, summary_csv
from testbed.study.analysis import analyse
from testbed.study.options import study_from
from testbed.study.pilot import needs_packets
from testbed.study.verdict import findings, method, notes, verdict
from tests.support.studies import analysis_of, made_up, run_study
from tests.support.verdicts import on_model

WINS = [(1.1 + step / 100, 1.0) for step in range(7)] * 4


def flagged(beta):
    return {"beta": beta, "flags": ["The machine dropped 5 packets."]}


def with_settings(manifest, **settings):
    cases = tuple(replace(case, **settings) for case in manifest.study.cases)
    return replace(manifest, study=replace(manifest.study, cases=cases))


def everywhere(analysis):
    """The verdict as the JSON and the LaTeX have it."""
    return as_json(analysis, Path())["verdict"], latex_table(analysis)


def test_a_search_that_is_rarely_trapped_is_not_called_equivalent():
    """The true difference is −0.019, from one run in 75."""
    flags = {"zipf": ["2"], "routing": "ecmp", "vary": "radius=3,all", "margin": 0.01}
    analysis = on_model("sndlib/germany50", runs=150, **flags)
    [outcome] = analysis.outcomes
    low, high = outcome.subject.difference.interval
    assert (outcome.conclusion, low < -0.019 < high) == ("too_few_pairs", True)
    assert outcome.subject.limits.difference[0] < -3.7
    assert all("assumes that a pair's difference stays" in text for text in everywhere(analysis))


def test_where_the_optima_differ_the_cheaper_arm_wins():
    analysis = on_model("geant2012", runs=40, vary="hosts=IS;none")
    assert verdict(analysis).startswith("The service cost less under all hosts than under hosts IS")
    assert all("the verdict is about cost" in text for text in everywhere(analysis))
    assert not analysis.outcomes[0].comparisons["beta"].differs


def test_two_fixed_hosts_that_are_as_good_as_each_other_do_not_differ_by_a_few_draws():
    found = (on_model("ring:8", runs=3, vary="hosts=0;4", seed=seed) for seed in range(12))
    assert {each.outcomes[0].conclusion for each in found} == {"too_few_pairs"}


def test_costs_in_two_units_get_no_verdict_on_placement():
    flags = {"runs": 5, "vary": "distance=hops,rtt", "delay": "9"}
    analysis = on_model("grid:3x3", **flags)
    assert as_json(analysis, Path())["outcome"] == "no_verdict"
    assert all("in hops under distance hops, and in milli" in each for each in everywhere(analysis))
    assert "cost" not in analysis.outcomes[0].comparisons
    with pytest.raises(InputError, match="different units"):
        on_model("grid:3x3", metric="cost", **flags)
    assert on_model("grid:3x3", metric="moves", **flags).outcomes[0].was_tested


@pytest.mark.parametrize(
    ("more", "why"),
    [
        ([(flagged(1.0), 1.5), (1.0, flagged(1.5))] * 3, "leaving out 6 flagged pairs changes"),
        ([(1.1, flagged(1.0))] * 6, "unequally often, single-path alone in 0 pairs and ECMP alone"),
        ([({"error": "no"}, 1.0), (1.0, {"error": "no"})] * 3, "6 failed pairs could change"),
        ([(flagged(1.1), 1.0), (1.1, flagged(1.0))] * 9, None),
    ],
)
def test_pairs_that_are_left_out_may_not_decide_the_outcome(more, why):
    analysis = analyse(*made_up(WINS + more))
    assert analysis.outcomes[0].conclusion == ("no_verdict" if why else "differ")
    assert all((why or "ECMP placed the service better") in each for each in everywhere(analysis))
    assert (why or "2 cases") in verdict(analyse(*made_up(WINS + more, WINS)))


def test_what_bursts_distort_is_left_out_or_labelled_in_a_stored_study():
    timed = {"beta": 1.0, "gap_ms": 58.125, "settle_s": 58.125, "latency_after_ms": 58.125}
    timed |= {"round_requests": 1198, "machine": {"cdsma": "0.1.0"}}
    manifest, runs = made_up([(timed, timed)] * 3, simulate=False)
    for burst in False, True:
        analysis = analyse(with_settings(manifest, burst=burst), runs)
        texts = [export(analysis) for export in (latex_table, summary_csv)]
        texts.append(json.dumps(as_json(analysis, Path())["cases"]))
        assert ["58.1" in text for text in texts] == [not burst] * 3
        row = next(csv.DictReader(runs_csv(analysis).splitlines()))
        assert row["distorted_by_bursts"] == "settle_s; gap_ms; latency_after_ms" * burst
    assert "in bursts, with about 1,200 requests a round, by cdsma 0.1.0" in method(analysis)


def test_a_check_of_the_lab_is_no_finding_and_an_adjusted_p_says_so():
    def run(step, more):
        return {"beta": 1.0, "load_error": more + step / 1e4, "gap_ms": more + step, "messages": 9}

    analysis = analyse(*made_up([(run(n, 0), run(n + n % 2, 9)) for n in range(9)]))
    [finding] = findings(analysis.outcomes[0])
    assert finding.startswith("Service gap: higher")
    assert "adjusted p" in finding
    assert "adjusted" not in verdict(analysis)
    rows = {row["metric"]: row for row in csv.DictReader(summary_csv(analysis).splitlines())}
    assert (rows["load_error"]["p"], rows["load_error"]["differs"]) == ("", "False")


@pytest.mark.parametrize(
    ("gaps", "margin", "text"),
    [
        ((20, 8), None, "ECMP had lower service gap than single-path: mean service gap over 90"),
        ((20, 20), 4.0, "are equivalent within 4 ms in service gap"),
        ((20, 20), None, "Too few pairs"),
        ((0, 0), 2.0, "No verdict: no run shows how large"),
        ((None, 5), 2.0, "No verdict: no valid pair has service gap"),
    ],
)
def test_any_figure_can_be_the_subject_with_a_margin_in_its_unit(gaps, margin, text):
    both = tuple({"beta": 1.0, "gap_ms": gap} for gap in gaps)
    analysis = analyse(*made_up([both] * 90, metric="gap_ms", margin=margin))
    assert text in verdict(analysis)
    assert ("5 times as far out" in verdict(analysis)) == bool(gaps[0])


@pytest.mark.parametrize(
    ("flags", "bursts", "pilots_on_packets"),
    [
        ({"metric": "P95-latency"}, False, True),
        ({"metric": "latency_mean"}, False, True),
        ({"metric": "gap"}, False, True),
        ({"metric": "messages"}, True, True),
        ({"metric": "busiest link"}, True, False),
        ({"vary": "routes=static,ospf"}, True, True),
        ({"vary": "policy=cdsma,lom"}, True, False),
    ],
)
def test_a_figure_gets_the_load_and_the_pilot_that_it_needs(flags, bursts, pilots_on_packets):
    study = study_from({"topology": ["a"]} | flags)
    assert (study.cases[0].burst, needs_packets(study)) == (bursts, pilots_on_packets)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"metric": "latancy"}, "Did you mean latency"),
        ({"metric": "load_error"}, "checks the lab"),
        ({"metric": "gap", "simulate": True}, "measured on packets"),
        ({"metric": "gap", "vary": "burst=on,off"}, "needs a steady load"),
        ({"metric": "throughput"}, "Add --iperf"),
        ({"metric": "busiest-link", "margin": 2}, "write 0.02"),
        ({"margin": 2}, "0.5 in β"),
    ],
)
def test_a_subject_that_cannot_be_had_is_refused(flags, message):
    with pytest.raises(InputError, match=message):
        study_from({"topology": ["a"]} | flags)


@pytest.mark.parametrize(
    ("beta", "pairs", "outcome"),
    [(1.1, 40, "differ"), (1.0, 40, "too_few_pairs"), (1.0, 500, "equivalent")],
)
def test_packets_are_tested_against_the_model(beta, pairs, outcome):
    sp, ecmp = ({"beta": each, "model_beta": 1.0} for each in (1.0, beta))
    analysis = analyse(*made_up([(sp, ecmp)] * pairs, simulate=False))
    found = as_json(analysis, Path())["cases"][0]["against_model"]
    assert found["ecmp"]["outcome"] == outcome
    assert found["ecmp"]["difference_mean"] == pytest.approx(beta - 1)
    assert found["sp"]["outcome"] != "differ"
    assert ("the model, under ECMP: they differ" in notes(analysis)[1]) == (outcome == "differ")


def test_a_stored_study_gets_its_limits_from_its_inputs(tmp_path):
    folder = run_study(tmp_path, "grid:4x4", runs=4)
    today = verdict(analysis_of(folder))
    log = tmp_path / "runs.jsonl"
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    for line in lines:
        del line["worst_cost"], line["optimal_cost"]
    log.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    assert verdict(analysis_of(folder)) == today
    assert "worst host" in today


def test_only_a_study_that_earlier_readers_would_misread_has_a_new_format(tmp_path):
    assert run_study(tmp_path / "a", "ring:4").manifest().format == 2
    assert run_study(tmp_path / "b", "ring:4", metric="moves").manifest().format == 3
