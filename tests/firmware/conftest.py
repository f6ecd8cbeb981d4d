from functools import partial

import pytest
from firmware.bench import Bench, require

from rstloop.boards import BOARDS
from rstloop.firmware_bridge.emulator.board import EmulatedBoard
from rstloop.firmware_bridge.protocol import MAX_CHANNELS
from rstloop.firmware_bridge.simulator.model_board import ModelBoard


@pytest.fixture(scope="session")
def avr_tools():
    require("cc", "arduino-builder", "avr-g++", "/usr/include/simavr/sim_avr.h")


def _benches(board_class):
    benches = []

    def make(portable=False, **settings):
        kind = partial(board_class, portable=True) if portable else board_class
        benches.append(Bench(kind, **settings))
        return benches[-1]

    yield make
    for bench in benches:
        bench.board.close()


@pytest.fixture
def emulated(avr_tools):
    """Makes a `Bench` with the real firmware on it."""
    yield from _benches(EmulatedBoard)


@pytest.fixture(params=["model", "uno", "nano", "mega", "portable"])
def any_board(request):
    """Makes a `Bench`, once with the Python board and once with each build of the firmware.

    Its `channels` is the most axes that the board has.
    """
    if request.param == "model":
        for make in _benches(ModelBoard):
            make.channels = MAX_CHANNELS
            yield make
    elif request.param == "portable":
        make = partial(request.getfixturevalue("emulated"), model="mega", portable=True)
        make.channels = 2
        yield make
    else:
        make = partial(request.getfixturevalue("emulated"), model=request.param)
        make.channels = BOARDS[request.param].channels
        yield make
