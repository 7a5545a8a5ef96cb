"""Studies of several services, on the model."""

import pytest

from cdsma.errors import InputError
from testbed.study.verdict import verdict
from tests.support.studies import analysis_of, run_study
from tests.support.verdicts import on_model


def test_fewer_slots_are_judged_by_cost_though_each_arm_reaches_its_own_optimum(tmp_path):
    """Two services want the hub. With one slot, one of them must take a leaf."""
    flags = {"services": 2, "demand": ["uniform"], "policy": ["verified"], "runs": 20}
    (star := tmp_path / "star.txt").write_text("".join(f"hub {leaf}\n" for leaf in "abcde"))
    analysis = on_model(star, vary="slots=1,any", **flags)
    assert {run.beta for run in analysis.runs} == {1}
    assert verdict(analysis).startswith(
        "A request cost less under unlimited slots than under 1 slot"
    )
    assert "a single service may fare otherwise" in verdict(analysis)


def test_a_table_keeps_its_services_and_their_loads_add_up(tmp_path):
    (tmp_path / "line.txt").write_text("a b\nb c\n")
    table = tmp_path / "demand.csv"
    table.write_text("service,node,demand\nweb,a,1\nweb,b,5\ndb,a,1\ndb,c,3\n")
    folder = run_study(tmp_path / "s", tmp_path / "line.txt", demand=[str(table)], runs=2)
    table.unlink()
    assert folder.manifest().format == 3
    for run in analysis_of(folder).runs:
        assert run.finals == ["b", "c"]
        assert (run.cost, run.busiest_link) == pytest.approx((0.3, 0.2))
        assert run.worst_cost == pytest.approx(0.7 + 0.6)


@pytest.mark.parametrize(
    "flags",
    [
        {"vary": "slots=1,any"},
        {"vary": "slots=3,4", "services": 3},
        {"vary": "popularity=equal,zipf:1"},
        {"vary": "services=none,1"},
    ],
)
def test_arms_that_would_be_the_same_are_refused(flags):
    with pytest.raises(InputError, match="no effect here"):
        on_model("ring:6", **flags)
