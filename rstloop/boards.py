"""The boards that the firmware runs on. Rig files, `flash` and the emulator all read this table."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class Bootloader(NamedTuple):
    fqbn: str  # the Arduino tools' name for a board that has it
    protocol: str
    baud: int
    image: str  # in the core's folder of bootloaders


class BoardType(NamedTuple):
    title: str  # as it stands in a sentence
    mcu: str
    bootloaders: tuple[Bootloader, ...]  # in the order in which to try them
    usb_products: tuple[int, ...]  # under Arduino's own vendor ids
    channels: int = 2  # the most axes
    pwm_rates: tuple[int, ...] = ()  # in Hz, if it has only these with several axes
    baud_rates: tuple[int, ...] = (250_000, 500_000, 1_000_000)  # that it keeps up with
    time_per_axis: float = 160e-6  # to allow in a period, for each but the first


_OPTIBOOT, _ATMEGABOOT = "optiboot/optiboot_atmega328.hex", "atmega/ATmegaBOOT_168_atmega328.hex"
_STK500V2 = "stk500v2/stk500boot_v2_mega2560.hex"
_TIMER0_RATES = (122, 490, 3921, 31_372)
BOARDS = {
    "uno": BoardType(
        "an Uno R3",
        "atmega328p",
        (Bootloader("arduino:avr:uno", "arduino", 115_200, _OPTIBOOT),),
        (0x0001, 0x0043, 0x0243, 0x0062, 0x006A),
        pwm_rates=_TIMER0_RATES,
    ),
    "nano": BoardType(
        "a classic Nano",
        "atmega328p",
        (
            Bootloader("arduino:avr:nano:cpu=atmega328", "arduino", 115_200, _OPTIBOOT),
            Bootloader("arduino:avr:nano:cpu=atmega328old", "arduino", 57_600, _ATMEGABOOT),
        ),
        (),
        pwm_rates=_TIMER0_RATES,
    ),
    "mega": BoardType(
        "a Mega 2560",
        "atmega2560",
        (Bootloader("arduino:avr:mega:cpu=atmega2560", "wiring", 115_200, _STK500V2),),
        (0x0010, 0x0042, 0x0210, 0x0242, 0x003F, 0x0044),
        channels=4,
    ),
}

if TYPE_CHECKING:
    BoardName = str
else:
    BoardName = Literal[tuple(BOARDS)]


def board_titles(conjunction: str) -> str:
    *others, last = (board.title for board in BOARDS.values())
    return f"{', '.join(others)} {conjunction} {last}"
