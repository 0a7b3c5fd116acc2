import gc
import os
import random

import numpy as np
import pytest
from emulated import Bench, load_rig

from flatloop.runtime.deploy.clock import EmulatedClock, WallClock, real_time_scheduling
from flatloop.runtime.deploy.halt import Halt
from flatloop.runtime.deploy.rig import Rig
from flatloop.runtime.deploy.runner import Runner
from flatloop.runtime.deploy.timing import Deadlines, DurationHistogram


class Oversleeper(WallClock):
    def __init__(self, extra):
        self.time, self.extra = 5.0, extra

    def now(self):
        return self.time

    def wait(self, deadline):
        self.time = max(self.time, deadline) + self.extra(deadline)


def run_on(clock, bench, ticks):
    rig = Rig(bench.plan.model, bench.world.devices, clock)
    rig.open()
    try:
        return Runner(bench.plan, bench.loop, rig, clock, bench.operator, bench.log).run(ticks)
    finally:
        rig.close()
        bench.world.close()


def test_lateness_does_not_add_up(tmp_path):
    bench = Bench(load_rig(tmp_path, text="format: 1\nstep: 1 ms\noutputs: {y: t}"))
    clock = Oversleeper(lambda deadline: 0.0004)
    outcome = run_on(clock, bench, 10_001)
    assert clock.time == pytest.approx(15, abs=0.01)
    assert outcome.timing.jitter.to_json()["p99"] == pytest.approx(0.0004)
    assert (outcome.ticks, outcome.timing.deadlines.overruns) == (10_001, 0)


@pytest.mark.parametrize(("grace", "status"), [(1, "finished"), (0.2, "fault"), (0, "fault")])
def test_a_stall_within_the_grace_is_counted_but_changes_no_emulated_run(rig, grace, status):
    bench = Bench(rig)
    pace = Oversleeper(lambda deadline: 0.3 * (abs(deadline - 6.0) < 0.005))
    outcome = run_on(EmulatedClock(pace, bench.world, grace), bench, 100)
    assert outcome.status == status and "300 ms late" in outcome.timing.breach[1]
    if status == "finished":
        assert outcome.timing.deadlines.overruns in (29, 30)
        assert len(bench.emulators["stim"].pulses) == 2 * 24


def test_a_loop_that_is_too_slow_faults_under_emulation_too(rig):
    bench = Bench(rig)
    outcome = run_on(EmulatedClock(Oversleeper(lambda _: 0.02), bench.world, 1), bench, 1000)
    assert outcome.status in ("fault", "unarmed") and outcome.ticks < 100


def test_overruns_that_are_far_apart_are_not_repeated():
    sparse, dense = Deadlines(0.01, 0.05, 10), Deadlines(0.01, 0.05, 10)
    assert not any(sparse.too_often(tick, 0.011) for tick in range(0, 1000, 10))
    assert [bool(dense.too_often(tick, 0.011)) for tick in range(0, 99, 9)] == [False] * 10 + [True]


def test_percentiles_agree_with_numpy():
    chance, spread = random.Random(1), DurationHistogram()
    samples = [chance.lognormvariate(-9, 1) for _ in range(5000)]
    for sample in samples:
        spread.add(sample)
    expected = np.percentile(samples, [50, 90, 99, 100])
    assert list(spread.to_json().values()) == pytest.approx(expected, rel=0.02)


def test_priority_that_is_not_allowed_is_reported_and_all_is_put_back(monkeypatch):
    def refuse(*args):
        raise PermissionError

    policy = os.sched_getscheduler(0)
    with real_time_scheduling() as is_allowed:
        assert (os.sched_getscheduler(0) == os.SCHED_FIFO) == is_allowed and not gc.isenabled()
    assert os.sched_getscheduler(0) == policy and gc.isenabled()
    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    with real_time_scheduling() as is_allowed:
        assert not is_allowed


def test_one_delay_over_many_fast_ticks_is_not_repeated():
    deadlines = Deadlines(0.001, 0.05, 10)
    assert not any(deadlines.too_often(tick, 0.0305 - 0.001 * tick) for tick in range(31))
    assert deadlines.overruns == 30


def test_a_long_step_delays_neither_the_start_nor_a_stop(tmp_path):
    bench = Bench(load_rig(tmp_path, text="format: 1\nstep: 60 s\noutputs: {y: t}"))
    bench.at(1, lambda: setattr(bench.operator, "halt", Halt("asked")))
    assert bench.run(10).ticks == 1 and bench.time < 1001.1
