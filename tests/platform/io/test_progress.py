import pytest

from atlasbench.io.progress import Display, Pace


def estimates(times, total):
    pace = Pace(total)
    return [pace.seconds_left(time, done) for done, time in enumerate(times, 1)]


def test_a_slow_start_promises_nothing_and_the_first_promise_is_right():
    """The first of 100 steps takes 40 s and the second 20 s. The rest take 2 s each."""
    times = [40, 60, *range(62, 258, 2)]
    promised = {time: left for time, left in zip(times, estimates(times, 100), strict=True) if left}
    assert min(promised) < 80
    assert all(left == pytest.approx(times[-1] - time) for time, left in promised.items())


def test_a_wait_for_cores_does_not_count_as_slow_work():
    """Steps take a second each, with four minutes' pause after the 20th."""
    times = [*range(1, 21), *range(261, 341)]
    later = {
        t: left for t, left in zip(times, estimates(times, 100), strict=True) if t > 20 and left
    }
    assert min(later) < 280
    assert all(left == pytest.approx(times[-1] - time) for time, left in later.items())


def test_work_that_keeps_slowing_down_promises_nothing():
    assert not any(estimates([2**step for step in range(12)], 100))


def test_a_thing_leaves_one_line_whatever_its_stages(capsys):
    display = Display()
    for stage in ("prepare", "register", "prepare"):
        display.stage(f"a: b: {stage}", 2).close()
    for thing in ("a: b", "nothing to do"):
        display.finished(thing, "done")
    assert capsys.readouterr().err == "a: b: done after 0:00:00\n"
