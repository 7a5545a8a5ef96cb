"""A run's report with several services and a trace."""

import pytest

from cdsma.errors import InputError
from testbed.record.runfolder import RunFolder
from testbed.report.one_service import result_of, story_of
from testbed.report.run_report import write_run_report
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings


def saved(path, **options):
    plan = make_plan(Settings(topology="grid:3x3", **options), packets=False)
    folder = RunFolder.create(path, plan)
    folder.save_result(result := simulate_plan(plan, folder.append))
    return folder, result


def test_the_report_lists_the_services_and_gives_one_a_page_of_its_own(tmp_path):
    (table := tmp_path / "demand.csv").write_text("service,node,demand\na,0,1\n../<i>$x$,8,3\n")
    folder, result = saved(tmp_path / "run", demand=str(table), start="4,5", slots=1)
    page = write_run_report(folder).read_text()
    assert f"went from {result.start_cost:.2f} to 0.00 hops" in page
    own = write_run_report(folder, "../<i>$x$")
    assert own == folder.path / "report-2.html"
    assert "went from 5 to 8 in 1 move" in own.read_text()
    for text in (page, own.read_text()):
        assert "../&lt;i&gt;$x$" in text and "<i>" not in text
    with pytest.raises(InputError, match="no service"):
        write_run_report(folder, "b")


def test_a_traces_report_has_the_price_and_the_services_parts_add_up(tmp_path):
    options = {"trace": "walk:1", "steps": 10, "services": 2, "move_price": 0.7}
    folder, result = saved(tmp_path / "run", **options)
    page, found = write_run_report(folder).read_text(), result.over_time
    for title, key in [
        ("price", "move_cost"),
        ("total", "total_cost"),
        ("optimum", "offline_cost"),
    ]:
        assert f"{title}<b>{getattr(found, key):.2f}</b>" in page
    assert (folder.path / "figures/whereabouts.pdf").exists()
    parts = [
        result_of(result, folder.plan(), story_of(folder.events(), each.name), number).over_time
        for number, each in enumerate(result.services)
    ]
    assert found.move_cost > 0
    for key in ("total_cost", "fixed_cost", "offline_cost"):
        assert sum(getattr(part, key) for part in parts) / 2 == pytest.approx(getattr(found, key))
