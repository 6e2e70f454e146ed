"""Work that is started early: done once, in order, and ended with its block."""

import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import cores, current_job
from pyglmmtmb.fitting.parallel import Batch

pytestmark = pytest.mark.skipif(cores() == 1, reason="one core has none to spare")


def test_fits_run_before_they_are_asked_for_and_each_only_once(positive):
    formulas, seen, first = ["cpue ~ 1", "cpue ~ aera", "cpue ~ 0 + area"], [], threading.Event()

    def work(formula):
        seen.append(formula)
        fit = pg.fit(formula, positive)
        first.set()
        return fit.fixef()["estimate"].tolist()

    with Batch().started(work, formulas, "") as results:
        assert first.wait(60)
        mean, failed, by_area = results()
    assert sorted(seen) == sorted(formulas)
    assert mean == pytest.approx([positive["cpue"].mean()])
    assert isinstance(failed, pg.DataError)
    assert by_area == pytest.approx(positive.groupby("area")["cpue"].mean().tolist())


def test_the_spare_core_takes_up_what_has_not_begun():
    everyone = threading.Barrier(cores(), timeout=60)
    with Batch().started(lambda _: everyone.wait(), range(cores()), "") as results:
        assert sorted(results()) == list(range(cores()))


@pytest.mark.parametrize("waiting", [False, True])
def test_ctrl_c_cancels_the_work_and_leaves_no_thread(waiting):
    begun, cancelled = threading.Event(), []

    def work(_):
        begun.set()
        for _ in range(6000):
            if current_job.get().cancelled:
                return cancelled.append(True)
            threading.Event().wait(0.01)

    with pytest.raises(KeyboardInterrupt), Batch().started(work, [0], "") as results:
        assert begun.wait(60)
        if not waiting:
            raise KeyboardInterrupt
        threading.Timer(0.2, _thread.interrupt_main).start()
        results()
    assert cancelled == [True]
    assert not [each for each in threading.enumerate() if each.name.startswith("pyglmmtmb_")]


def test_a_fault_is_raised_and_not_taken_for_a_failed_fit():
    with Batch().started(lambda x: 1 / x, [0], "") as results, pytest.raises(ZeroDivisionError):
        results()


def test_a_given_executor_does_all_the_work():
    def work(_):
        return threading.current_thread().name

    with ThreadPoolExecutor(1, "own") as own, Batch(own).started(work, [0, 1], "") as results:
        assert results() == ["own_0", "own_0"]
