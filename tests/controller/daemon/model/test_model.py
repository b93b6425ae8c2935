"""All operations, from several clients and among faults and restarts, against a reference model.

    BEAMCTL_MODEL_OPERATIONS=100000 BEAMCTL_MODEL_SEED=1 pytest -s -k agrees THIS_FILE
    BEAMCTL_MODEL_REMOVALS=1 BEAMCTL_MODEL_PATIENCE_S=10 pytest -s -k removing THIS_FILE

The first is a long run. The second takes each check out of the daemon's commit in turn, and passes
if the short run then fails.
"""

import os
import shutil
import tempfile
from collections import Counter
from pathlib import Path
from random import Random

import pytest
from hypothesis import Phase, assume, example, given, seed, settings
from hypothesis import strategies as st

from .bench import Bench, Setup, make_store
from .checks import check_names
from .nursery import nursery
from .session import CLIENTS, FAULTS, STALLS, Ask, Session

OPERATIONS = int(os.environ.get("BEAMCTL_MODEL_OPERATIONS", 400))
SEED = int(os.environ.get("BEAMCTL_MODEL_SEED", 0))


def repeated(weights):
    return [choice for choice, weight in weights.items() for _ in range(weight)]


# What ends a hold or a lease is likelier than what starts one, so that most writes are let in.
# What starts a process is rare, since it costs as much as a hundred other operations.
_OPS = {"steer": 36, "stream": 15, "recall": 15, "schedule": 12, "sweep": 8, "cancel": 6}
_OPS |= {"set_codes": 9, "lease": 10, "release": 10, "safe": 6, "hold": 2, "arm": 14, "repeat": 8}
_OPS |= {"load": 2, "mark": 1, "synthesize": 5, "load_table": 2, "track": 6, "park": 1}
_DETAILS = {
    "client": range(CLIENTS),
    "wait": repeated({False: 2, True: 1}),
    "token": repeated({"current": 12, "stale": 1, "none": 2}),
    "az_deg": repeated({-50.0: 2, -20.0: 2, -5.0: 2, 17.5: 4, 56.0: 4, 30.0: 1}),
    "kind": repeated({"plain": 8, "slow": 4, "amiss": 1, "best effort": 1}),
    "patience": [
        *repeated({"endless": 18, "short": 2, "none": 1, "leaves": 2, "reuses an id": 1}),
        *("this daemon", "the last daemon", "read-only key"),
    ],
    "when": repeated({"far": 4, "soon": 3, "past": 1}),
    "pick": range(12),
    "mode": repeated({None: 16, "rx": 6, "tx": 9, "no such mode": 1}),
}
_OBSTACLES = {"none": 40} | dict.fromkeys([*STALLS, "frozen worker"], 8)
_OBSTACLES |= dict.fromkeys([*FAULTS, "loses its codes"], 2) | {"stops": 1, "is killed": 1}


def ask_of(op, number):
    """Spread one drawn number over all the details, since a draw costs as much as a request."""
    random = Random(number)
    return Ask(op, **{name: random.choice(choices) for name, choices in _DETAILS.items()})


ASKS = st.builds(ask_of, st.sampled_from(repeated(_OPS)), st.integers(0, 1 << 32))
ROUND = st.tuples(st.sampled_from(repeated(_OBSTACLES)), st.lists(ASKS, min_size=4, max_size=10))
ROUNDS = st.lists(ROUND, min_size=60, max_size=60)
SETUPS = st.builds(
    Setup,
    tiles=st.sampled_from([2, 2, 1]),
    modes=st.sampled_from(["switched", "switched", "alike", "none"]),
    keys=st.booleans(),
)
_SIMPLEST = ask_of("steer", 0)

SLOW = Ask("steer", kind="slow")
NARROW, WIDE = Ask("load", wait=True, pick=1), Ask("load", wait=True, pick=2)
IN_RX, IN_TX = Ask("recall", wait=True, mode="rx"), Ask("steer", wait=True, mode="tx")
# Meetings that a short run would otherwise leave to luck.
MEETINGS = [
    ("frozen worker", [SLOW, Ask("recall", client=1)]),
    ("frozen worker", [SLOW._replace(patience="short"), SLOW._replace(patience="leaves")]),
    ("stalls at stage", [Ask("steer", patience="short"), Ask("recall", patience="leaves")]),
    ("stalls at commit", [Ask("steer"), Ask("stream", client=1), Ask("hold", client=2)]),
    ("is killed", [Ask("steer"), Ask("mark")]),
    ("none", [Ask("recall"), Ask("arm", wait=True), WIDE, Ask("recall", pick=3)]),
    ("none", [Ask("schedule", wait=True), Ask("cancel", wait=True), Ask("schedule")]),
    ("none", [Ask("steer", az_deg=17.5, wait=True), Ask("schedule", wait=True), NARROW]),
    ("none", [Ask("steer", az_deg=56.0, wait=True), Ask("lease", wait=True), WIDE]),
    (
        "none",
        [Ask("steer", token="none"), Ask("set_codes"), Ask("mark", wait=True), Ask("release")],
    ),
    ("none", [Ask("mark", pick=1), Ask("steer"), Ask("steer", patience="the last daemon")]),
    # The design that `mark` asks for is still with the worker when a timed beam goes live.
    ("none", [SLOW._replace(wait=True), WIDE]),
    ("frozen worker", [Ask("schedule", az_deg=-50.0, when="in a while"), Ask("mark", kind="slow")]),
    ("cannot undo", [Ask("steer"), Ask("park")]),
    ("is dead", [Ask("track"), Ask("safe")]),
    ("stops", [SLOW, Ask("sweep"), Ask("safe", client=1)]),
]
MEETINGS_OF_MODES = [
    # A switch that is overtaken, and one that fails in each of its steps; then a lease undoes one.
    ("none", [Ask("steer", wait=True, mode="tx"), Ask("steer", patience="read-only key")]),
    ("stalls at commit", [Ask("safe")]),
    ("cannot undo", [IN_RX, IN_TX]),
    ("refuses apply", [IN_RX, IN_TX]),
    ("refuses a beam", [IN_TX]),
    ("none", [IN_RX, Ask("lease", wait=True), IN_TX, Ask("release")]),
    # Half of this beam breaks the keep-out, beside half of the last.
    ("none", [WIDE, Ask("steer", az_deg=56.0, wait=True)]),
    ("cannot undo", [Ask("steer", az_deg=20.0)]),
    ("none", [Ask("mark", wait=True), NARROW._replace(mode="tx"), IN_TX]),
]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model") / "store"
    return folder, make_store(folder)


class _Finished(BaseException):
    """Leaves Hypothesis at once. A race does not come again on demand, so it cannot be shrunk."""


def count(tally):
    """Return how many operations there were; the many `status` and `history` do not count."""
    return sum(tally[op] for op in _OPS)


def run(store, removed_check=None):
    """Play seeded rounds until there have been `OPERATIONS`; return how many of each kind."""
    tally = Counter()
    with tempfile.TemporaryDirectory() as name, nursery(Path(name), removed_check) as start_child:
        folder = Path(name) / "bench"

        def play(setup, rounds):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            with Bench(folder, store[0], start_child, setup) as bench:
                session = Session(bench, store[1], tally)
                for obstacle, asks in rounds:
                    session.play(obstacle, asks)
                    tally[f"[{obstacle}]"] += 1
                session.check_journal()
                assert "Traceback" not in bench.log()

        @seed(SEED)
        @settings(max_examples=OPERATIONS, phases=[Phase.explicit, Phase.generate])
        @given(SETUPS, ROUNDS)
        @example(Setup(2, "none", keys=False), MEETINGS)
        @example(Setup(2, "switched", keys=True), MEETINGS_OF_MODES)
        def interleave(setup, rounds):
            # Hypothesis starts with its simplest cases, which are mostly one steer over and over.
            assume(sum(ask == _SIMPLEST for _, asks in rounds for ask in asks) < 40)
            try:
                play(setup, rounds)
            except AssertionError as failure:
                raise _Finished(failure) from None
            print(count(tally), "operations so far", flush=True)
            if count(tally) >= OPERATIONS:
                raise _Finished(None)

        with pytest.raises(_Finished) as finished:
            interleave()
    if failure := finished.value.args[0]:
        raise failure
    return tally


@pytest.fixture(scope="module")
def tally(store):
    """Run the daemon as it is. Unless that passes, a failure without a check shows nothing."""
    return run(store)


def test_the_daemon_agrees_with_the_model(tally):
    print(count(tally), "operations:", dict(sorted(tally.items())))
    assert count(tally) >= OPERATIONS
    assert all(tally[op] for op in _OPS)


@pytest.mark.skipif("BEAMCTL_MODEL_REMOVALS" not in os.environ, reason="set BEAMCTL_MODEL_REMOVALS")
@pytest.mark.usefixtures("tally")
@pytest.mark.parametrize("check", check_names())
def test_removing_a_check_from_the_commit_is_noticed(store, check):
    with pytest.raises(AssertionError) as caught:
        run(store, check)
    print(f"without {check}: {str(caught.value)[:120]}")
