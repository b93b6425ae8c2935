"""Whatever happens to a writer or a file, a reader gets a whole calibration or an error."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.synthesis import BadInputError, BeamctlError
from tests.calibration.samples import assert_holds, neutral
from tests.calibration.store.test_store import array, edit_catalogue

# Forks a real `beamctl import` for each moment or size, on its own copy of the store.
IMPORTS = """
import contextlib, io, itertools, os, resource, shutil, signal, sqlite3, sys
from beamctl.controller.cli import main
mode, store, file, *sizes = sys.argv[1:]
# One whole import loads every module, so that no fork has to.
with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
    sys.argv[1:] = ["import", file, "--store", f"{store}-warm"]
    main()

def die_at(moment):
    moments = itertools.count()
    def tick(*_):
        if next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)
    def ticking(function):
        def call(*arguments):
            tick(); function(*arguments); tick()
        return call
    os.fsync, os.replace = ticking(os.fsync), ticking(os.replace)
    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.set_trace_callback(lambda sql: sql.startswith("SELECT") or tick())
        return connection
    sqlite3.connect = connect

for n in map(int, sizes) if mode == "fill" else itertools.count():
    copy = shutil.copytree(store, f"{store}-{n}")
    if not os.fork():
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        die_at(n) if mode == "kill" else resource.setrlimit(resource.RLIMIT_FSIZE, (n, n))
        sys.argv[1:] = ["import", file, "--store", copy]
        try:
            main()
        except SystemExit as end:
            os._exit(end.code or 0)
    status = os.waitstatus_to_exitcode(os.wait()[1])
    print(n, status, flush=True)
    if mode == "kill" and status != -signal.SIGKILL:
        break
"""


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "store", create=True)
    store.add(array())
    return store


def import_badly(store, mode, *sizes):
    """Return each import's exit status with whether its calibration is active, and stderr."""
    np.savez(file := store.path.with_name("new.npz"), **neutral(seed=1))
    command = [sys.executable, "-c", IMPORTS, mode, store.path, file, *map(str, sizes)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, check=True)
    outcomes = []
    for n, status in map(str.split, done.stdout.splitlines()):
        copy = Store(f"{store.path}-{n}")
        assert copy.verify() == []
        assert_holds(copy.load(store.active_id).array.patterns, neutral())
        is_new = copy.active_id != store.active_id
        assert len(copy.history().entries) == 1 + is_new
        assert_holds(copy.load().array.patterns, neutral(seed=int(is_new)))
        assert copy.add(array(seed=1)) == copy.active_id
        outcomes.append((int(status), is_new))
    return outcomes, done.stderr


def test_an_import_killed_around_each_sync_rename_and_statement_leaves_a_whole_store(store):
    (*killed, last), _ = import_badly(store, "kill")
    assert last == (0, True)
    assert killed.count((-signal.SIGKILL, False)) >= 20


def test_an_import_that_runs_out_of_room_says_so_and_stores_nothing(store):
    """An array is 1280 bytes; the larger limits stop SQLite's journal or its commit."""
    outcomes, stderr = import_badly(store, "fill", 0, 100, 1200, 2000, 5000, 9000, 17000, 10**6)
    assert outcomes == [(1, False)] * 7 + [(0, True)]
    assert stderr.count("cannot write") == 7
    assert "Traceback" not in stderr


def test_a_flipped_byte_in_the_catalogue_is_reported_or_changes_nothing(store):
    first, second = store.active_id, store.add(array(seed=1), note="second")
    store.activate(first)
    store.activate(second)
    path, log = store.path / "catalogue.sqlite", store.history().activations
    sound = path.read_bytes()
    rng = np.random.default_rng(5)
    used = np.flatnonzero(np.frombuffer(sound, np.uint8))
    headers = [page + at for page in range(0, len(sound), 4096) for at in range(16)]
    logged = sound.index(log[-1][0].isoformat().encode()) + np.arange(-20, 32)
    reported = 0
    for at in [*range(16, 108), *headers, *logged, *rng.choice(used, 150)]:
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 1 << rng.integers(8)]) + sound[at + 1 :])
        try:
            loaded, history = store.load(), store.history()
            faults = store.verify()
        except BeamctlError:
            reported += 1
        else:
            assert (loaded.id, loaded.note, history.activations) == (second, "second", log)
            assert len(history.entries) == 2 or faults
    assert reported > 100


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM activation WHERE number = 2",
        "UPDATE activation SET number = 3 WHERE number = 1",
        "UPDATE activation SET time = '2001' || substr(time, 5)",
        "DELETE FROM calibration WHERE number = 1",
        "DROP TABLE seal",
    ],
)
def test_a_changed_log_never_brings_back_an_older_calibration(store, statement):
    store.add(array(seed=1))
    edit_catalogue(store, statement)
    for use in (store.load, store.verify, lambda: store.add(array())):
        with pytest.raises(BadInputError, match=r"catalogue\.sqlite is damaged"):
            use()


def test_verify_names_the_calibrations_of_a_damaged_array_and_they_cannot_be_activated(store):
    first, shared = store.active_id, set((store.path / "arrays").iterdir())
    second = store.add(array(seed=1))
    store.activate(first)
    min(set((store.path / "arrays").iterdir()) - shared).unlink()
    (fault,) = store.verify()
    assert fault.startswith(f"calibration {second}: ")
    with pytest.raises(BadInputError, match="is missing"):
        store.activate(second)
    assert store.active_id == first


def test_a_writer_does_not_undo_another_that_came_between(store):
    seen = store.active_id
    other = Store(store.path).add(array(seed=1), replaces=seen)
    with pytest.raises(BeamctlError, match=f"{other} has meanwhile replaced {seen}"):
        store.add(array(seed=2), replaces=seen)
    assert store.active_id == other


def test_a_prefix_must_name_one_calibration(store):
    ids = [store.add(array()) for _ in range(17)]  # Two of 17 share their first hex digit.
    shared = next(a[0] for a in ids for b in ids if a != b and a[0] == b[0])
    with pytest.raises(BadInputError, match="could be any of"):
        store.load(shared)
    for absent in ("", "%", "_"):
        with pytest.raises(BadInputError, match="has no calibration"):
            store.resolve(absent)
    assert store.activate(ids[3][:10].upper()) == ids[3] == store.active_id
