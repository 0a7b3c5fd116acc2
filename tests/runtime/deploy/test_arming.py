import math

import pytest
from emulated import Bench

from flatloop.runtime.deploy.operator import RigOperator
from flatloop.runtime.deploy.runner import NOT_ASKED


def run_unarmed(bench):
    """Returns the reason, and whether any drive or stimulator was ever switched on."""
    was_on, advance = [], bench.world.advance

    def watch(now):
        advance(now)
        e = bench.emulators
        was_on.append(e["stim"].state or e["exo"].is_enabled or e["wrist"].is_enabled)

    bench.world.advance = watch
    outcome = bench.run(10)
    assert (outcome.status, outcome.ticks) == ("unarmed", 0)
    assert not bench.emulators["stim"].pulses and not was_on[-1]
    return outcome.reason, any(was_on)


def test_nothing_is_switched_on_unless_arming_is_asked_for(rig):
    assert run_unarmed(Bench(rig, operator=RigOperator(arms=False))) == (NOT_ASKED, False)


@pytest.mark.parametrize(
    ("degrees", "reason"),
    [(90, "the pose is wrong: exo.angle is 90, and must be from 40 to 60 deg"), (130, "limits")],
)
def test_a_wrong_pose_arms_nothing(rig, degrees, reason):
    bench = Bench(rig)
    bench.emulators["exo"].senses["angle"] = math.radians(degrees)
    found, was_on = run_unarmed(bench)
    assert reason in found and not was_on


@pytest.mark.parametrize("name", ["stim", "exo", "wrist", "sensor", "target"])
def test_a_silent_device_arms_nothing(rig, name):
    bench = Bench(rig)
    bench.emulators[name].port.send = lambda data: None
    assert run_unarmed(bench) == (f"{name} does not answer", False)


def test_a_drives_error_is_never_cleared(rig):
    bench = Bench(rig)
    bench.emulators["exo"].error = 0x2000
    reason, was_on = run_unarmed(bench)
    assert "the drive reports error 0x" in reason and not was_on
    assert bench.emulators["exo"].error & 0x2000


@pytest.mark.parametrize("watchdog", [math.inf, 0.5])
def test_an_odrive_without_a_quick_watchdog_is_refused(rig, watchdog):
    bench = Bench(rig)
    bench.emulators["exo"].watchdog = watchdog
    assert "its watchdog did not disable it within 200 ms" in run_unarmed(bench)[0]


def test_a_drive_that_will_not_close_its_loop_is_given_up(rig):
    bench = Bench(rig)
    bench.emulators["exo"]._obey = lambda message, data: None
    assert run_unarmed(bench)[0] == "exo waited in vain for closed-loop control"


def test_the_pose_is_checked_again_once_the_devices_are_armed(rig):
    bench = Bench(rig)
    arm = bench.drivers["stim"].arm
    bench.drivers["stim"].arm = lambda: bench.emulators["exo"].senses.update(angle=0.2) or arm()
    assert "the pose is wrong" in run_unarmed(bench)[0]


def test_what_an_earlier_program_left_behind_is_cleared_first(rig):
    bench, torques = Bench(rig), []
    bench.emulators["stim"].state = 3
    for name in ("exo", "wrist"):
        drive = bench.emulators[name]
        drive.commanded, deliver = 9.0, drive.deliver
        drive.deliver = lambda d=drive, f=deliver: (f(), torques.append(d.delivers["torque"]))
    assert bench.run(1).status == "finished"
    assert max(map(abs, torques)) < 0.005


def test_a_drive_that_was_left_pushing_is_idle_while_the_run_is_disarmed(rig):
    bench, ready = Bench(rig, operator=RigOperator(arms=False)), []
    drive = bench.emulators["exo"]
    drive.is_enabled, drive.commanded, drive.watchdog = True, 0.3, math.inf
    bench.operator.show_waiting = lambda obstacle: obstacle or ready.append(drive.is_enabled)
    assert bench.run(1).reason == NOT_ASKED and ready == [False]


def test_it_ramps_in_from_nothing(rig):
    bench = Bench(rig)
    bench.run(14)
    assert [(p.channel, p.segments[0][1]) for p in bench.emulators["stim"].pulses] == [
        (1, 12), (6, 4.5), (1, 20), (6, 9.5), (1, 20), (6, 12),
    ]  # fmt: skip
    torques = [delivered["exo"]["torque"] for t, delivered in bench.history if 0 <= t < 0.065]
    assert torques == pytest.approx([0, 0.4, 0.8, 1.2, 1.6, 2, 2])


def test_a_machine_that_slept_while_arming_does_not_go_on(rig):
    bench = Bench(rig)
    arm = bench.drivers["exo"].arm
    bench.drivers["exo"].arm = lambda: bench.freeze(0.3) or arm()
    assert "ms late" in run_unarmed(bench)[0]
