"""When an impaired limb tried to move, and which way. Rows are on the grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from myoexo.calibration.common.grid import GRID_HZ, Series, bridged, on_grid
from myoexo.calibration.common.held_out import Mask
from myoexo.calibration.recording_checks import check_filled, sources
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

ASKED = "asked"  # a column: 1 while flexion is asked for, -1 for extension, and 0 for rest
_REACTION_S = 0.5  # in which a muscle may still be doing what it did before
_LEAST_SHARE = 0.2  # of the strongest attempt; anything weaker is a restless rest
_SHORTEST_S, _SHORTEST_REST_S = 0.6, 1.0
_GATHERING_S, _LETTING_GO_S = 1.0, 3.0  # a paretic muscle is slow to start, and slower to stop
_CLEAR = math.log(2)  # one group leads clearly if the evidence for it is twice the other's


class Attempt(NamedTuple):
    rows: slice
    way: int  # 1 flexes, and 0 is unclear
    name: str


class Group(NamedTuple):
    """How far the flexors or the extensors are above their rest."""

    in_noise: Series
    in_units: Series  # those of the recording


def find_attempts(
    recordings: Sequence[Recording], flexors: Group, extensors: Group
) -> list[Attempt]:
    """Rows count through the recordings, end to end. An attempt runs from one rest to the next."""
    labelled = [each for each in recordings if ASKED in each]
    if 0 < len(labelled) < len(recordings):
        raise InputError(
            f"Only {sources(labelled)} has the column {ASKED}. Give it to every recording, with 0 "
            "for rest, or to none."
        )
    busiest = np.maximum(flexors.in_noise, extensors.in_noise)
    working = busiest > max(1.0, _LEAST_SHARE * float(np.percentile(busiest, 98)))
    attempts, first = [], 0
    for recording in recordings:
        count = len(on_grid(recording["time_s"], recording.rate_hz))
        found = _asked(recording) if labelled else _noticed(working[first : first + count])
        for start, stop, way in found:
            rows = slice(first + start, first + stop)
            name = f"the attempt at {start / GRID_HZ:.0f} s of {recording.source}"
            attempts.append(Attempt(rows, way or _leader(flexors, extensors, rows), name))
        first += count
    return attempts


def resting(attempts: Sequence[Attempt], count: int) -> Mask:
    rows = np.ones(count, bool)
    for each in attempts:
        start = max(0, each.rows.start - round(_GATHERING_S * GRID_HZ))
        rows[start : each.rows.stop + round(_LETTING_GO_S * GRID_HZ)] = False
    return rows


def _stretches(rows: Mask, shortest_s: float) -> list[tuple[int, int]]:
    found = ndimage.find_objects(ndimage.label(rows)[0])
    return [(s.start, s.stop) for (s,) in found if s.stop - s.start > shortest_s * GRID_HZ]


def _asked(recording: Recording) -> list[tuple[int, int, int]]:
    check_filled(recording, ASKED)
    asked = bridged(on_grid(recording[ASKED], recording.rate_hz))
    return sorted(
        (start + round(_REACTION_S * GRID_HZ), stop, way)
        for way in (1, -1)
        for start, stop in _stretches(way * asked > 0.5, _SHORTEST_S)
    )


def _noticed(working: Mask) -> list[tuple[int, int, int]]:
    joined = ndimage.binary_closing(working, np.ones(round(_SHORTEST_REST_S * GRID_HZ))) | working
    return [(start, stop, 0) for start, stop in _stretches(joined, _SHORTEST_S)]


def _leader(flexors: Group, extensors: Group, rows: slice) -> int:
    """The group that rose further out of its own noise. Tone at rest hides some of a rise, so the
    signals' sizes have a say too, but never enough to decide alone: their gains may differ."""
    in_noise, in_units = (
        math.log((flexing[rows].mean() + 1e-30) / (extending[rows].mean() + 1e-30))
        for flexing, extending in zip(flexors, extensors, strict=True)
    )
    evidence = in_noise + min(max(in_units, -_CLEAR), _CLEAR)
    return (evidence > _CLEAR) - (evidence < -_CLEAR)
