import math

import pytest

from rstloop import RST, DeviceError
from rstloop.hil_tests import SimulatedRig
from rstloop.workbench.doctor.rig import advised_timings, examine_motors
from rstloop.workbench.doctor.system import examine_system
from rstloop.workbench.experiment import Bench
from rstloop.workbench.link_survey import survey_link


def survey(rig, seconds=2):
    return survey_link(Bench(rig, lockstep=True), seconds)


def share_late(rig, period, io_delay):
    rig = SimulatedRig(rig, guards={"late_share": False})
    summary = rig.run(RST([1], [0], [0], period, io_delay=io_delay), 0, 2000 * period).summary
    return summary.late / summary.samples


@pytest.mark.parametrize("burst", [0.004, 0.016])
def test_its_advice_holds_behind_usb_bursts_and_is_not_wasteful(burst):
    rig = SimulatedRig(simulation={"burst": burst, "latency": 0.0006}).rig
    choices = advised_timings(survey(rig))
    assert share_late(rig, 0.002, 1) > 0.5
    assert all(share_late(rig, *choice) == 0 for choice in choices)
    assert choices[-1][1] == 1
    assert choices[0][0] * choices[0][1] < 2 * burst


def test_the_survey_counts_errors():
    rig = SimulatedRig().fault("drop", 0, rate=0.05).rig
    assert survey(rig, seconds=10).error_rate == pytest.approx(0.05, abs=0.015)


def test_a_slow_link_is_not_a_noisy_one_and_one_too_slow_to_measure_gets_no_advice():
    slow = survey(SimulatedRig(simulation={"latency": 0.03}).rig)
    assert (slow.error_rate, advised_timings(slow)[-1]) == (0, (0.05, 1))
    with pytest.raises(DeviceError, match="too long"):
        survey(SimulatedRig(simulation={"latency": 0.15}).rig)


@pytest.mark.parametrize(
    ("fault", "flaws", "verdict", "words"),
    [
        (None, {}, "ok", "signs agree"),
        (None, {"stiction": 4}, "ok", "at 6 V"),
        ("encoder_reversed", {}, "fail", "other way"),
        ("encoder_stuck", {}, "fail", "no counts"),
    ],
)
@pytest.mark.parametrize("travel", [False, ("-90 deg", "90 deg")])
def test_the_pulse_tells_how_the_motor_is_wired(fault, flaws, verdict, words, travel):
    rig = SimulatedRig("gearmotor", simulation=flaws, guards={"travel": travel})
    (found,) = examine_motors((rig.fault(fault, 0) if fault else rig).rig, lockstep=True)
    assert found.verdict == verdict
    assert words in found.text


def test_an_encoder_that_misses_most_of_a_pulse_does_not_pass():
    rig = SimulatedRig("gearmotor").fault("encoder_stuck", 0.05, until=0.7).rig
    (found,) = examine_motors(rig, lockstep=True)
    assert found.verdict == "warn" and "loose encoder" in found.remedy


def test_the_pulses_fit_a_short_travel():
    rig = SimulatedRig("gearmotor", guards={"travel": ("-20 deg", "20 deg")})
    with rig.plugged_in():
        (found,) = examine_motors(rig.rig, lockstep=True)
    assert found.verdict == "ok" and abs(rig.truth.position).max() < math.radians(20)


def test_it_sees_a_slow_governor_a_real_time_kernel_and_brltty_on_a_ch340(tmp_path):
    for name, text in {
        "sys/devices/system/cpu/cpu0/cpufreq/scaling_governor": "ondemand",
        "sys/kernel/realtime": "1",
        "sys/bus/usb/devices/1-1/idVendor": "1a86",
        "sys/bus/usb/devices/1-1/idProduct": "7523",
        "proc/77/comm": "brltty",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    found = {diagnosis.subject: diagnosis for diagnosis in examine_system(tmp_path)}
    assert (found["CPU governor"].verdict, found["brltty"].verdict) == ("warn", "warn")
    assert "with PREEMPT_RT" in found["kernel"].text


def test_nothing_is_pulsed_without_consent_and_no_device_is_a_bad_verdict(cli):
    checks = cli("doctor", "--rig", "sim", "--lockstep", "--json").json["checks"]
    assert "can hold" in [check["subject"] for check in checks]
    assert "motor" not in [check["subject"] for check in checks]
    assert "no such port" in cli("doctor", "--port", "absent", status=1).stdout
