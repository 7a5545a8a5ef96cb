import json

import msgspec

from testbed.record import events
from testbed.web.backlog import HISTORY_SECONDS, Backlog
from testbed.web.page import render_page
from tests.support.story import story

PICTURE = """async ([told, history]) => {
  const { Run } = await import("cdsma/run.js");
  const { caption } = await import("cdsma/captions.js");
  const run = new Run(told[0]);
  told.slice(1).forEach((event) => run.take(event));
  const start = run.now - history;
  const charted = Object.values(run.series).map((all) => all.filter(([t]) => t > start));
  const traffic = [...run.traffic().values()];
  return [caption(run), run.host, run.standby, run.cost, run.trail, run.members, traffic, charted];
}"""


def long_run(searches):
    """Search after search, then a pause longer than the charts in the middle of a round."""
    told = story()
    opening, search = told[:5], told[5:-1]
    tick = next(event for event in told if isinstance(event, events.Tick))
    run = list(opening)
    for number in range(1, searches + 1):
        run += [
            msgspec.structs.replace(e, search=number) if isinstance(e, events.Phase) else e
            for e in search
        ]
    run = run[:-3] + [tick] * 3 * HISTORY_SECONDS
    return [msgspec.structs.replace(event, t=float(t)) for t, event in enumerate(run)]


def kept_of(run):
    backlog = Backlog()
    for event in run:
        backlog.add(event)
    kept, number = [], 0
    while entry := backlog.after(number):
        kept.append(json.loads(entry.json))
        number = entry.number
    return kept


def test_the_backlog_does_not_grow_with_the_run():
    assert len(kept_of(long_run(500))) < 400


def test_a_new_run_starts_afresh():
    assert [event["type"] for event in kept_of(story() + story()[:2])] == ["begin", "stage"]


def test_what_is_kept_gives_the_picture_that_every_event_gives(browser):
    run = long_run(50)
    with browser.new_context(bypass_csp=True) as context:
        page = context.new_page()
        page.set_content(render_page("replay", "modules only", None).decode())
        whole, pruned = (
            page.evaluate(PICTURE, [told, HISTORY_SECONDS])
            for told in (json.loads(msgspec.json.encode(run)), kept_of(run))
        )
    assert pruned == whole
    assert whole[1:6] == ["2", "1", 0.4, ["0", "2"], ["0", "1", "2"]]
