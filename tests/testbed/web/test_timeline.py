import msgspec
import pytest

from testbed.record import events
from testbed.web.timeline import BEAT_SECONDS, make_timeline
from tests.support.story import story


def delayed(run, after, seconds):
    return [
        msgspec.structs.replace(event, t=event.t + seconds * (index > after))
        for index, event in enumerate(run)
    ]


def phase_moments(run, moments):
    return [m for event, m in zip(run, moments, strict=True) if isinstance(event, events.Phase)]


def test_each_phase_of_an_instant_run_is_held():
    run = story()
    timeline = make_timeline([run])
    (moments,) = timeline.moments
    assert moments == sorted(moments)
    assert moments[-1] <= timeline.seconds
    # After the opening picture come six phases, the arrival, five phases and the verdict.
    beats = [moment / BEAT_SECONDS for moment in phase_moments(run, moments)]
    assert beats == pytest.approx([1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12])
    assert len(timeline.stops) == 14


def test_the_labs_start_is_skipped():
    assert make_timeline([delayed(story(), 1, 30)]) == make_timeline([story()])


def test_a_run_on_the_model_opens_with_its_service_in_place():
    run = [event for event in delayed(story(), 0, 1) if not isinstance(event, events.Ready)]
    assert isinstance(run[3], events.Placed)
    assert make_timeline([run]).moments[0][:4] == [0, 0, 0, 0]


def test_a_long_phase_keeps_its_length_and_the_other_run_waits_for_it():
    quick, slow = story(), delayed(story(), 6, 10)
    moments = make_timeline([quick, slow]).moments
    together = phase_moments(slow, moments[1])
    assert together[2] - together[1] == pytest.approx(10, abs=0.1)
    assert phase_moments(quick, moments[0]) == together
