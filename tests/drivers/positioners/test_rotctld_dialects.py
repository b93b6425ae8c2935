"""Our rotctld server against Hamlib's, and our client against each of Hamlib's versions."""

import re
import socket
import subprocess
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers.positioners import Angles, Travel, open_positioner, rotctld_responder
from beamctl.synthesis import BadInputError
from tests.controller.rig import wait_until
from tests.drivers.positioners.test_positioners import scripted
from tests.outside import program
from tests.ports import free_port

DIALECTS = [
    *("P 10 50\n", "P 10 50\r", "P 10 50\r\n", "P10 50\n", "P 10,5 50,25\n", "P\n10\n50\n"),
    *("p", "pp", "S", "K", "_", "P 10 50 p\n", "\\get_pos ", "\\set_pos 1 2\n", "#note p\np\n"),
    *("+p\n", ";p\n", "|p\n", "!p\n", "+P 10 50 p\n", "+P 999 1\n", "+M 8 50\n", "+R 1\n", "+_\n"),
    *("\\dump_state\n", "+\\dump_state\n", ";\\dump_state\n", "P abc 5\n"),
]


class Dummy:
    """A rotator with the travel of Hamlib's dummy."""

    def __init__(self):
        self.targets = []

    def travel(self):
        return Travel((-180, 450), (0, 90))

    def position(self):
        return Angles(0, 0)

    def start(self, target):
        self.targets.append(target)

    def stop(self):
        pass


def ours(*pieces, rotator=None):
    respond = rotctld_responder(rotator or Dummy(), "Dummy rotator")
    return b"".join(respond(piece.encode()) for piece in pieces).decode()


def test_each_dialect_is_answered_as_hamlib_answers_it():
    port = free_port()

    def ask(request):
        with socket.create_connection(("127.0.0.1", port), 20) as link, suppress(OSError):
            link.sendall(request.encode())
            link.shutdown(socket.SHUT_WR)
            return link.makefile(newline="").read()
        return ""

    def hamlibs(request):
        """On a busy machine, rotctld now and then drops a connection that follows another."""
        return ask(request) or ask(request) or ask(request)

    def listens():
        with socket.socket() as link:
            return link.connect_ex(("127.0.0.1", port)) == 0

    command = [program("rotctld"), "-m", "1", "-T", "127.0.0.1", "-t", str(port)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
        try:
            wait_until(listens)
            for request in DIALECTS:
                # Its dummy is on the move, and only positions have two decimals.
                theirs = re.sub(r"-?\d+\.\d\d\b", "0.00", hamlibs(request))
                assert ours(request) == theirs, request
            for request in ("1\n", "+\\dump_caps\n"):
                lines = set(ours(request).splitlines())
                others = {line.split(":")[0] for line in lines - set(hamlibs(request).splitlines())}
                assert others == {"Model name", "Mfg name"}
        finally:
            daemon.terminate()


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([d for d in DIALECTS if d[-1] in "\r\n "]), max_size=4), st.data())
def test_a_split_between_packets_changes_nothing(requests, data):
    text = "".join(request for request in requests if request != "P\n10\n50\n")
    split = data.draw(st.integers(0, len(text)))
    assert ours(text[:split], text[split:]) == ours(text)


@pytest.mark.parametrize(
    ("line", "code"),
    [("P 10\n", -1), ("P 1 2 3\n", -1), ("P nan 2\n", -1), ("Stop K\n", -4), ("\\foo P 1 2\n", -4)],
)
def test_a_faulty_line_gets_one_error_and_moves_nothing(line, code):
    rotator = Dummy()
    assert ours(line, rotator=rotator) == f"RPRT {code}\n"
    assert not rotator.targets


@pytest.mark.parametrize("method", ["POST", "PUT", "GET", "PROPFIND"])
@pytest.mark.parametrize("split", [0, 1, 2, 7])
def test_a_web_request_closes_the_connection_before_its_body_can_steer(method, split):
    rotator = Dummy()
    request = f"{method} / HTTP/1.1\r\nHost: localhost\r\n\r\nP 10 50\n"
    with pytest.raises(ConnectionAbortedError):
        ours(request[:split], request[split:], rotator=rotator)
    assert not rotator.targets


BARE = "0\n603\n-180.000000\n450.000000\n0.000000\n80.000000\n"
NAMED = "1\n1\nmin_az=-180.0\nmax_az=450.0\nmin_el=0.0\nmax_el=80.0\nsouth_zero=0\n"


@pytest.mark.parametrize(
    ("state", "late"),
    [(BARE, ""), (BARE + "0\n", ""), (BARE, "1\n"), (NAMED + "rot_type=AzEl\ndone\n", "")],
    ids=["3.3", "4.0", "4.0, last line late", "4.5.4"],
)
def test_the_positioner_reads_every_versions_limits(state, late):
    replies = {"\\dump_state": state, "p": f"{late}7.50\n5.25\n"}
    with scripted(replies) as (spec, _), open_positioner(spec) as positioner:
        replies["p"] = "7.50\n5.25\n"
        assert positioner.position() == (7.5, 5.25)
        with pytest.raises(BadInputError, match="az -180° to 450°, el 0° to 80°"):
            positioner.check(0, 85)
