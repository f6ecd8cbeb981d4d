"""What to tell someone at the rig when a guard has tripped: the reason, the cause, the way back."""

from rstloop.errors import Tripped

_TEXTS = {
    "stall": (
        "the sensor shows no motion, though the drive must have turned the shaft",
        "The sensor is dead or has a loose wire, the shaft is blocked, or the motor has no power.",
        "Check those with `rstloop doctor --pulse`. If the machine has that much play or delay, "
        "raise stall_time",
    ),
    "reversed": (
        "the drive is at its limit, and the sensor shows motion the other way",
        "The encoder or the motor is wired in reverse, or the load is too much for the drive.",
        "If it has never run, swap A and B, or set [board] invert_sensor. The guard is stall_time",
    ),
    "oscillation": (
        "the drive keeps swinging widely, and the reference does not ask for that",
        "The machine is not the design's plant: it has a resonance, more delay or another gain.",
        "Design for a lower bandwidth, or run `rstloop tune`. If a load that comes and goes is the "
        "cause, set oscillation = false",
    ),
    "overspeed": (
        "the speed passed the rig's limit",
        "The reference asks for too much, or the loop overshoots.",
        "Ask for less, or raise max_speed",
    ),
    "travel": (
        "the shaft was about to leave the rig's travel, or has left it",
        "The reference leads out of it, a load pulls the shaft, or the loop overshoots.",
        "Start again with a reference inside it: moving back is allowed. Do not reset or unplug "
        "the board first, which would move the zero. The guard is travel",
    ),
    "following_error": (
        "y is too far from the planned motion",
        "Something holds the shaft back, or the reference asks for more than the drive can do.",
        "Free the shaft, or ask for less with the rig's [motion]. The guard is following_error",
    ),
    "homing": (
        "home was not found, and then found again, within the bounds of the search",
        "The switch is dead, stuck or has a broken wire, there is no stop in reach, or the drive "
        "is too little for the load or the speed.",
        "Check those, and the sign of speed, normally_closed, distance and drive under [homing]. "
        "If the shaft began far onto a wide switch, raise back_off. Square a gantry by hand, to "
        "within its skew guard.",
    ),
    "skew": (
        "the two sides of the gantry are too far from square",
        "One side is held back, or its sensor or its motor has failed.",
        "Free it, and turn it back to square by hand, with the board still on. The guard is skew",
    ),
    "second_sensor": (
        "the second sensor does not show the motion that the machine must have made",
        "It is dead, reversed or has a loose wire, or what it measures is held.",
        "Check it, and its keys under [second_sensor]. The guard is stall_time",
    ),
    "slip": (
        "the two sensors disagree by more than the machine's play and stretch",
        "A belt or a coupling slips, or a sensor is dead, reversed or has the wrong count.",
        "Check those, and the keys under [second_sensor]. If the machine has that much play, "
        "set slip",
    ),
    "fallen": (
        "the pendulum has fallen",
        "It was pushed, the drive is too weak for the catch, or the second sensor is reversed or "
        "has the wrong zero.",
        "Start again, and lift it. It must hang still while the board starts.",
    ),
    "held": (
        "the pendulum did not right itself when the loop took it over",
        "A hand still held it or the arm, the drive is too weak for that lean, or a sensor is dead "
        "or reversed.",
        "Start again, lift it near upright, and let go at once.",
    ),
    "swing": (
        "the second sensor has gone further than the machine should need",
        "On a beam, the ball's sensor is dead or reversed, the ball is stuck, or the reference is "
        "past the beam's end or too abrupt.",
        "Check those, and [board] invert_sensor. If it must go that far, raise swing under "
        "[second_sensor].",
    ),
    "late": (
        "too many of the last 100 commands missed their tick",
        "The link or this computer is too slow for the period and io_delay, or frames are lost.",
        "`rstloop doctor` says what this rig can hold. The guard is late_share",
    ),
    "link_lost": (
        "the link to the device is lost",
        "A cable came out, or the board lost power. If it has power, its watchdog stops the motor.",
        "Reconnect it, and start again. The guard is link_timeout",
    ),
    "device_reset": (
        "the device restarted",
        "Usually the motor's current has pulled its supply down, and its count is back at zero.",
        "Power the motor from a supply of its own, and start again. The guard is device_reset",
    ),
    "watchdog": (
        "the device heard no command for its watchdog's time",
        "This program was suspended or starved, or the line to the device is broken.",
        "Start again, with real-time rights (see `rstloop doctor`), or raise the rig's watchdog.",
    ),
    "stop_switch": (
        "the stop switch is open",
        "It was pressed, or its wire is broken.",
        "Close it, and start again. With no switch fitted, remove stop_switch under [board].",
    ),
    "firmware_hung": (
        "the firmware hung, and its hardware watchdog cut the output",
        "Interrupts may have flooded it, from a noisy or much too fast encoder.",
        "Check the encoder's wiring, press the board's reset button, and start again.",
    ),
    "sensor_missing": (
        "the AS5600 does not answer on I2C",
        "The chip is missing or has no power, or SDA or SCL is loose, shorted or noisy.",
        "Check its wires against docs/wiring.md, keep them away from the motor's, and start again.",
    ),
    "magnet_missing": (
        "the AS5600 finds no magnet",
        "The magnet has come off, is too far from the chip, or is not magnetised across its face.",
        "Centre a diametric magnet 0.5 to 3 mm above the chip, and start again.",
    ),
    "reference_timeout": (
        "the reference was not set within its time-out",
        "The program that sets it is hung, or slower than reference_timeout allows.",
        "Set it more often, and call arm() again.",
    ),
}

REASONS = tuple(_TEXTS)


def trip_for(
    reason: str | None, seconds: float, axis: str | None = None, *, is_doubted: bool = False
) -> Tripped | None:
    if reason not in _TEXTS:
        return None
    what, cause, way_back = _TEXTS[reason]
    if not way_back.endswith("."):
        way_back += " under the rig's [guards]."
    if is_doubted and reason not in ("stall", "reversed"):
        cause += " Or the sensor is dead or reversed, since it did not answer the drive."
        way_back = "Check it with `rstloop doctor --pulse`."
    if is_doubted:
        way_back += "\nIf the shaft turned unseen, its zero is wrong by now."
    who, off = (f"{axis} ", "Every axis") if axis else ("", "The output")
    return Tripped(
        f"{who}tripped ({reason}) at {seconds:.3f} s: {what}. {off} is switched off.",
        f"{cause}\n{way_back}",
        reason=reason,
        axis=axis,
    )
