"""Errors and reports, as a user meets them in beams, configurations, requests and commands."""

import socket

import pytest

from beamctl.controller import Client, load_config
from beamctl.controller._workflows import doctor
from beamctl.synthesis import Array, BadInputError, Parts, Synthesiser, layouts, parse_beam
from tests.controller.rig import OFFLINE, beamctl, toward

NULL = toward(40, 0)


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        (
            {"sidelobes": {"level_db": -20}},
            (
                "sidelobes.beyond_deg is missing (the angle from the beam, and from each further "
                "beam, at which the limit starts)"
            ),
        ),
        ({"null": []}, "there is no key `null`; did you mean `nulls`?"),
        ({"nulls": [NULL | {"x": 1}]}, "there is no key `x` in nulls[0]; the keys are direction, "),
        (
            {"nulls": [NULL | {"level_db": 30}]},
            "nulls[0].level_db must be a number that is at most 0",
        ),
        ({"nulls": NULL}, "nulls must be a list, not a table of keys"),
        ({"max_gain_loss_db": "2"}, "max_gain_loss_db must be a number, not text"),
        ({"band_hz": [1e9]}, "band_hz must have 2 items"),
        ({"method": "m" * 65}, "method must have at most 64 characters"),
        ({"polarisation": "left"}, "polarisation cannot be 'left'; use one of lhcp, phi, rhcp, "),
        ({"nulls": [toward(0, 91)]}, "nulls[0].direction: el_deg is 91.0, outside ±90"),
    ],
)
def test_a_bad_beam_is_refused_in_the_same_words_offline_and_by_the_daemon(rig, keys, sentence):
    with pytest.raises(BadInputError) as caught:
        parse_beam(toward(0, 0, **keys))
    assert str(caught.value).startswith(f"bad beam: {sentence}")
    message = rig.ask("steer", beam=toward(0, 0, **keys))["error"]["message"]
    assert (
        message.replace("beam.", "")
        .replace(" in beam;", ";")
        .startswith(f"bad request: {sentence}")
    )


def test_an_unknown_request_is_told_the_known_ones(rig):
    message = rig.ask("stear")["error"]["message"]
    assert message.startswith("bad request: op cannot be 'stear'; use one of ")
    assert "steer" in message


@pytest.mark.parametrize(
    ("old", "new", "sentence"),
    [
        ("phase_bits = 6", "", "channel.phase_bits is missing"),
        ("phase_bits = 6", "phase_bits = 6.5", "must be a whole number, not a decimal number"),
        ("[channel]", "[chanel]", "there is no key `chanel`; did you mean `channel`?"),
        ("0.5", '0.5\n[[device]]\ndriver = "zmq"\nchannels = "0-3"', "address is missing"),
    ],
)
def test_a_bad_configuration_is_refused_in_words(tmp_path, old, new, sentence):
    path = tmp_path / "array.toml"
    path.write_text(OFFLINE.replace(old, new))
    with pytest.raises(BadInputError) as caught:
        load_config(path)
    assert sentence in str(caught.value)
    assert "$" not in str(caught.value)


def test_one_who_asks_in_azimuth_is_told_the_reach_in_azimuth(rig):
    """The rig's patterns reach 70° from boresight; a line's cover only its own plane."""
    assert "(at el 0°, az -70 to 70°)" in rig.ask("steer", beam=toward(80, 0))["error"]["message"]
    line = Synthesiser(Array(patterns=layouts.line(4, 0.04)), Parts(phase_bits=6), 3.5e9)
    with pytest.raises(BadInputError, match=r"\(at az 20°, el 0°\)"):
        line.synthesise(toward(20, 5))


def test_ready_never_stands_above_differing_codes(rig):
    for az_deg in (-30, 30):  # The devices are read back only from time to time.
        rig.ask("steer", beam=toward(az_deg, 0))
        lines = beamctl("status", "--config", rig.config).stdout.splitlines()
        assert lines[0].split() == ["state", "ready"]
        sent = [line[20:].split("(")[0] for line in lines if line.startswith("  phase sent")]
        read = [line[20:].split("(")[0] for line in lines if line.startswith("  phase read")]
        assert len(sent) == 3
        for codes, reading in zip(sent, read, strict=True):
            assert reading in (codes, " not since these were sent")


def test_doctor_finds_a_daemon_that_starts_while_it_looks(own_rig, monkeypatch):
    own_rig.start("sim")
    look = doctor.find_daemon

    def look_and_then_start(*arguments, **options):
        if (status := look(*arguments, **options)) is None:
            own_rig.start("serve")
        return status

    monkeypatch.setattr(doctor, "find_daemon", look_and_then_start)
    checks = list(doctor.diagnose(own_rig.config))
    assert [check.message for check in checks if not check.ok] == []
    assert "from the daemon" in checks[-1].message


def test_a_client_without_a_name_is_given_one(rig):
    rig.ask("steer", beam=toward(1, 0))
    with Client(rig.command) as client:
        client.steer(toward(2, 0))
        raw, python = (each.client for each in client.history().applied[-2:])
    assert raw.startswith("unnamed client ")
    assert python.endswith(f"pytest on {socket.gethostname()}") or python.startswith("python on ")
