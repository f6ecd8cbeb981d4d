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
    pins: str  # the chip's names for encoder A and B, stop, enable, in1, in2 and tick
    channels: int = 2  # the most axes


_OPTIBOOT, _ATMEGABOOT = "optiboot/optiboot_atmega328.hex", "atmega/ATmegaBOOT_168_atmega328.hex"
_STK500V2 = "stk500v2/stk500boot_v2_mega2560.hex"
_UNO_PINS = "D2 D3 D4 B0 B1 B2 B5"  # on the board: D2, D3, D4, D8, D9, D10 and D13
BOARDS = {
    "uno": BoardType(
        "an Uno R3",
        "atmega328p",
        (Bootloader("arduino:avr:uno", "arduino", 115_200, _OPTIBOOT),),
        (0x0001, 0x0043, 0x0243, 0x0062, 0x006A),
        _UNO_PINS,
    ),
    "nano": BoardType(
        "a classic Nano",
        "atmega328p",
        (
            Bootloader("arduino:avr:nano:cpu=atmega328", "arduino", 115_200, _OPTIBOOT),
            Bootloader("arduino:avr:nano:cpu=atmega328old", "arduino", 57_600, _ATMEGABOOT),
        ),
        (),
        _UNO_PINS,
    ),
    "mega": BoardType(
        "a Mega 2560",
        "atmega2560",
        (Bootloader("arduino:avr:mega:cpu=atmega2560", "wiring", 115_200, _STK500V2),),
        (0x0010, 0x0042, 0x0210, 0x0242, 0x003F, 0x0044),
        "E4 E5 G5 H5 B5 B6 B7",  # as the Uno, with D11 and D12 for D9 and D10
        4,
    ),
}

if TYPE_CHECKING:
    BoardName = str
else:
    BoardName = Literal[tuple(BOARDS)]


def board_titles(conjunction: str) -> str:
    *others, last = (board.title for board in BOARDS.values())
    return f"{', '.join(others)} {conjunction} {last}"
