import socket
import stat

import pytest
from helpers import until


def test_scripts_can_set_swap_and_stop(running, cli):
    cli("set", "-1.5")
    until(lambda: running.remote.status()["latest"]["y"] == pytest.approx(-1.5, abs=0.02))
    assert "not a position" in cli("set", "60 rpm", status=2).stderr
    assert "measure" in cli("swap", "speed", status=2).stderr
    cli("swap", "<i>gentle.toml")
    until(lambda: running.remote.status()["controller"].endswith("gentle.toml"))
    assert cli("status", "--json").json["latest"]["uc"] == -1.5
    assert cli("stop", "--json").json["running"] is False
    assert running.wait(30) == 0
    assert not running.socket.exists()
    assert "no run" in cli("status", status=1).stderr


def test_only_its_owner_can_use_the_socket(running):
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (running.socket, running.socket.parent)]
    assert modes == [0o600, 0o700]


def test_garbage_and_a_client_that_never_reads_do_not_disturb_the_run(running):
    with socket.socket(socket.AF_UNIX) as deaf:
        deaf.connect(str(running.socket))
        deaf.sendall(b'{"do": "watch"}\n')
        for request in (b"\xff\n", b"[]\n", b'{"do": "set", "reference": 5}\n'):
            with socket.socket(socket.AF_UNIX) as client:
                client.connect(str(running.socket))
                client.sendall(request)
                assert b'"error"' in client.recv(999)
        assert running.remote.stop()["trip"] is None
        assert running.wait(30) == 0
