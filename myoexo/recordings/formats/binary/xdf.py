"""XDF, as Lab Streaming Layer's recorder writes it: streams of numbers, on one clock."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import join, stamped_stream
from myoexo.recordings.formats.extras import library, refusing
from myoexo.recordings.table import Column, Table, counted

# A longer pause between stamps is a loss of samples, and not the network's jitter.
_BREAK_S, _BREAK_SAMPLES = 0.1, 5


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"XDF:")


def parse(path: Path, part: str) -> Table:
    pyxdf = library("pyxdf", path, "an XDF")
    errors: list[logging.LogRecord] = []
    logger = logging.getLogger("pyxdf.pyxdf")

    def catch(record: logging.LogRecord) -> bool:
        errors.extend([record] if record.levelno >= logging.ERROR else [])
        return False

    logger.addFilter(catch)
    try:
        with refusing(path, "an XDF"), path.open("rb") as file:
            found, _ = pyxdf.load_xdf(
                file,
                jitter_break_threshold_seconds=_BREAK_S,
                jitter_break_threshold_samples=_BREAK_SAMPLES,
            )
            signals = [each for each in found if _is_signal(each)]
            signals = [each for each in signals if part in ("", _field(each["info"], "name"))]
            columns = [_columns(each) for each in signals]
            rates_hz = [float(_field(each["info"], "nominal_srate") or 0) for each in signals]
    finally:
        logger.removeFilter(catch)
    if not signals:
        raise InputError(
            f"{path} is an XDF file without a stream of samples{part and f' called {part}'}. "
            "Record it with the amplifier's stream selected."
        )
    first_s = min(each["time_stamps"][0] for each in signals)
    streams = [
        # Stretches are straightened one by one, so their ends may overlap a little.
        stamped_stream(
            str(path), own, np.maximum.accumulate(each["time_stamps"]) - first_s, None, hz
        )
        for each, own, hz in zip(signals, columns, rates_hz, strict=True)
    ]
    table = join(str(path), "XDF", streams)
    if others := len(found) - len(signals):
        table.notes.append(f"Left out {counted(others, 'stream')}, such as markers.")
    if errors:
        table.notes.append("Part of the file is unreadable or was cut short. The rest was kept.")
    return table


def _field(node: Any, key: str) -> Any:
    """XML arrives as dictionaries of lists."""
    return (node.get(key) or [""])[0] or "" if isinstance(node, dict) else ""


def _is_signal(stream: dict[str, Any]) -> bool:
    marks = "marker" in _field(stream["info"], "type").lower()
    numeric = _field(stream["info"], "channel_format") != "string"
    return numeric and not marks and len(np.unique(stream["time_stamps"])) > 2


def _columns(stream: dict[str, Any]) -> list[Column]:
    info, columns = stream["info"], []
    described = (_field(_field(info, "desc"), "channels") or {}).get("channel", [])
    for index, values in enumerate(np.asarray(stream["time_series"], np.float64).T):
        channel = described[index] if index < len(described) else {}
        kind = _field(channel, "type") or _field(info, "type")
        label = _field(channel, "label") or _field(channel, "name")
        label = label or f"{kind or 'channel'} {index + 1}"
        about = f"{_field(info, 'name')} {label}"
        columns.append(Column(label, values.copy(), _field(channel, "unit"), about=about))
    return columns
