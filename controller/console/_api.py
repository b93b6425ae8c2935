"""The page's questions and actions, answered from the daemon and from the store."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from beamctl.controller._config.config import Config
from beamctl.synthesis import BadInputError, Beam, Result, parse_beam
from beamctl.synthesis._core.input_errors import in_plain_words
from beamctl.synthesis.methods import method_names

from ._figures import report_of, report_of_live
from ._snapshot import Snapshot, take_snapshot
from ._stored import Stored
from ._views import safe_view, view_of

T = TypeVar("T")
Answer = dict[str, Any]

_NAME = "console"
_POLL_TIMEOUT_S = 2.0
_RECENT = 12
_RECENT_KEYS = ("number", "time_unix_s", "client", "request", "beam", "safe", "mode", "error")


class _BeamAsk(msgspec.Struct, forbid_unknown_fields=True):
    beam: dict[str, Any]
    best_effort: bool = False
    mode: str | None = None


class _TableAsk(msgspec.Struct, forbid_unknown_fields=True):
    table: str
    mode: str | None = None


class _RecallAsk(_TableAsk, kw_only=True):
    entry: int | str
    best_effort: bool = False


class Api:
    """Each call has a connection of its own, so a slow beam never holds up the page's polling.

    Attributes
    ----------
    actions
        What the page may post, by name. Each takes the request's body.
    """

    def __init__(self, config: Config) -> None:
        config.client().close()  # A missing [server] or key shows at once.
        self._stored = Stored(config)
        self._drawing = threading.Lock()  # A synthesiser serves one thread at a time.
        self._last_live: Answer = {"revision": None}
        self.actions: dict[str, Callable[[bytes], Answer]] = {
            "preview": self._preview,
            "steer": self._steer,
            "entries": self._entries,
            "recall": self._recall,
            "safe": self._safe,
            "arm": self._arm,
        }

    def state(self) -> Answer:
        """Return the daemon's status, its recent beams without their codes, and the choices."""
        now = self._snapshot()
        recent = now.applied[-_RECENT:]
        configs = self._stored.config.by_mode
        return {
            "status": now.status,
            "recent": [{key: getattr(each, key) for key in _RECENT_KEYS} for each in recent],
            "revision": self._revision(now),
            "methods": method_names(),
            "modes": [
                {
                    "name": mode,
                    "frequency_hz": config.frequency_hz,
                    "tables": self._stored.table_versions(mode),
                }
                for mode, config in configs.items()
            ],
        }

    def live(self) -> Answer:
        """Return the commanded codes' view, with their beam and figures if they came from one."""
        now = self._snapshot()
        revision = self._revision(now)
        with self._drawing:
            if self._last_live["revision"] != revision:  # Every open tab asks for the same.
                self._last_live = {"revision": revision, **self._describe_live(now)}
            return self._last_live

    def _snapshot(self) -> Snapshot:
        with self._stored.config.client(_POLL_TIMEOUT_S, _NAME) as client:
            now = take_snapshot(client)
        self._stored.follow_daemon(now.status.started_unix_s)
        return now

    def _revision(self, now: Snapshot) -> str:
        """Return a text that changes whenever the answer of `live` may."""
        return f"{now.revision} {self._stored.measurements_version()}"

    def _describe_live(self, now: Snapshot) -> Answer:
        status = now.status
        answer: Answer = {"beam": now.beam, "mode": status.mode, "view": None, "report": None}
        if now.codes is None:
            return answer
        synthesiser = self._stored.synthesiser(status.calibration, status.mode)
        if status.safe:
            return answer | {"view": safe_view(synthesiser, now.codes)}
        if now.beam is None:
            return answer | {"view": view_of(synthesiser, None, now.codes)}
        measurement, doubts = self._stored.measurement_of(now.beam, now.codes, status.mode)
        trim = self._stored.trim_of(now) if status.trimmed else None
        report = report_of_live(synthesiser, now, measurement, trim)
        report["warnings"] += doubts
        view = view_of(synthesiser, now.beam, now.codes, measurement)
        return answer | {"view": view, "report": report}

    def _preview(self, body: bytes) -> Answer:
        ask = _read(body, _BeamAsk)
        beam = parse_beam(ask.beam)
        with self._stored.config.client(name=_NAME) as client:
            result = client.synthesize(beam, full=True, mode=ask.mode)
        view = self._view_of_result(beam, result)
        return {"result": result, "view": view, "report": report_of(beam, result)}

    def _view_of_result(self, beam: Beam, result: Result) -> Answer | None:
        if result.phase_codes is None or result.attenuator_codes is None:
            return None
        with self._drawing:
            synthesiser = self._stored.synthesiser(result.calibration, result.mode)
            return view_of(synthesiser, beam, (result.phase_codes, result.attenuator_codes))

    def _steer(self, body: bytes) -> Answer:
        ask = _read(body, _BeamAsk)
        beam = parse_beam(ask.beam)
        with self._stored.config.client(name=_NAME) as client:
            # Designing a trimmed beam again would lose the depth that its trim has won.
            if take_snapshot(client).holds_trimmed(beam, ask.mode or client.mode):
                return {"result": None, "kept_trim": True}
            return {"result": client.steer(beam, ask.best_effort, mode=ask.mode)}

    def _entries(self, body: bytes) -> Answer:
        ask = _read(body, _TableAsk)
        status = self._snapshot().status
        calibration = status.calibrations.get(ask.mode or "", status.calibration)
        return self._stored.entries(ask.table, calibration, ask.mode)

    def _recall(self, body: bytes) -> Answer:
        ask = _read(body, _RecallAsk)
        with self._stored.config.client(name=_NAME) as client:
            return {"result": client.recall(ask.table, ask.entry, ask.best_effort, mode=ask.mode)}

    def _safe(self, _body: bytes) -> Answer:
        with self._stored.config.client(name=_NAME) as client:
            return {"codes": client.safe(hold=True)}

    def _arm(self, _body: bytes) -> Answer:
        with self._stored.config.client(name=_NAME) as client:
            return {"armed": client.arm()}


def _read(body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise BadInputError(f"bad request: {in_plain_words(error, kind)}") from None
