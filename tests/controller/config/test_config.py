import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl.controller import load_config
from beamctl.synthesis import BadInputError
from tests.controller.rig import OFFLINE, ONLINE

CLEAN = "# ±45°\n" + (OFFLINE + ONLINE).format(
    store="store",
    command="tcp://127.0.0.1:5555",
    server="",
    worker_processes=1,
    zmq_device="tcp://127.0.0.1:6001",
    shuffled='"0-7"',
    scpi_port=5025,
    probe="ipc://probe.sock",
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("config") / "array.toml"


def load(file, text, encoding="utf-8"):
    file.write_bytes(text.encode(encoding))
    return load_config(file)


def test_paths_start_from_the_file(file):
    config = load(file, CLEAN)
    assert config.store == file.parent / "store"
    assert config.devices[2].address == str(file.parent / "tile-c.tty")
    assert config.sim.probe == f"ipc://{file.parent}/probe.sock"
    assert (config.frequency_hz, config.parts.phase_states) == (3.5e9, 64)


def test_two_tables_are_enough_offline(file):
    config = load(file, OFFLINE)
    with pytest.raises(BadInputError, match=r"\[server\]"):
        config.require_server()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_as_people_save_it(file, encoding, line_end):
    assert load(file, CLEAN.replace("\n", line_end), encoding) == load(file, CLEAN)


def test_a_legacy_code_page_is_named(file):
    with pytest.raises(BadInputError, match=r"line 1.*UTF-8"):
        load(file, CLEAN, "cp1252")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("frequency_hz", "frequency", "frequency"),
        ("[sim]", "[simulator]", "simulator"),
        ("[server]", "[server]\nport = 1", "port"),
        ("[channel]", "[channel]\nbits = 1", "bits"),
        ('"scpi"', '"scpi"\nspeed = 1', "speed"),
        ("3.5e9", "nan", "frequency_hz"),
        ("3.5e9", '"3.5 GHs"', "frequency_hz"),
        ("3.5e9", "3,5e9", "line 4"),
        ("phase_bits = 6", "phase_bits = 99", "phase_bits"),
        ("tcp://127.0.0.1:5555", "5555", "server.command"),
        (":5555", ":99999", "server.command"),
        ('"store"', '""', "store"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(file, old, new, named):
    with pytest.raises(BadInputError, match=rf"array\.toml.*{named}"):
        load(file, CLEAN.replace(old, new))


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(max_size=4))
def test_any_edit_loads_or_is_bad_input(file, at, length, text):
    try:
        outcome = load(file, CLEAN[:at] + text + CLEAN[at + length :]).path
    except BadInputError as error:
        outcome = error
    assert str(file) in str(outcome)
