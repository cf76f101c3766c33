"""The reference knee torque, from markers and ground force or from two force plates.

Sartori et al. 2009, §IV-B and §IV-A.1. docs/researcher/reference-torque.md lists the columns.
Points and
forces in the sagittal plane are complex numbers here: forward + 1j * up.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

Floats = NDArray[np.float64]
Vectors = NDArray[np.complex128]

_GRAVITY_M_S2 = 9.81
_CUTOFF_HZ, _LOWEST_RATE_HZ = 6.0, 25.0
_UNLOADED_N = 20.0  # below this a plate's centre of pressure is mostly noise
_NEAR_FOOT_M = 0.35
_UNZEROED_NM = 3.0


class _Segment(NamedTuple):
    joint: str
    end: str
    mass: float  # over the body's
    length: float  # over the body's height
    centre: float  # of mass, from the joint, over the length
    gyration: float  # radius about that centre, over the length
    extension: int  # 1 where extending the joint swings the segment forward


# Winter, Biomechanics and Motor Control of Human Movement, chapter 4. From the ground up.
_SEGMENTS = (
    _Segment("ankle", "toe", 0.0145, 0.152, 0.5, 0.475, -1),
    _Segment("knee", "ankle", 0.0465, 0.246, 0.433, 0.302, 1),
    _Segment("hip", "knee", 0.1, 0.245, 0.433, 0.323, -1),
)
_MARKERS = ("hip", "knee", "ankle", "toe")
_GROUND = ("ground_x_n", "ground_y_n", "cop_x_m")
_PLATE_FORCES = ("plate0_n", "plate1_n")
_PLATE_PLACES = ("plate0_x_m", "plate1_x_m", "knee_x_m", "hip_x_m")


def with_reference(
    recording: Recording, height_m: float | None = None, mass_kg: float | None = None
) -> Recording:
    """Add `knee_nm`, and what else the recording's markers and forces give.

    Its own channels are never replaced. With no height, no mass and nothing to compute, it comes
    back as it is.
    """
    asked = height_m is not None or mass_kg is not None
    if "knee_nm" in recording and not asked:
        return recording
    notes: list[str] = []
    if any(name in recording for name in _PLATE_FORCES):
        method, added = "two force plates", _from_plates(recording, notes)
    elif asked or any(name in recording for name in _GROUND):
        method, added = "inverse dynamics", _from_markers(recording, height_m, mass_kg, notes)
    else:
        return recording
    if new := [name for name in added if name not in recording]:
        notes.append(f"Computed {', '.join(new)} by {method}, smoothed at {_CUTOFF_HZ:g} Hz.")
    if kept := [name for name in added if name in recording]:
        notes.append(f"Kept the recording's own {', '.join(kept)}, and not those by {method}.")
    columns = {name: recording[name] for name in recording.channels}
    columns |= {name: added[name] for name in new}
    return Recording(
        columns, recording.rate_hz, source=recording.source, notes=(*recording.notes, *notes)
    )


def _from_markers(
    recording: Recording, height_m: float | None, mass_kg: float | None, notes: list[str]
) -> dict[str, Floats]:
    markers = [*_MARKERS, *["trunk"] * ("trunk_x_m" in recording or "trunk_y_m" in recording)]
    needed = [f"{marker}_{axis}_m" for marker in markers for axis in "xy"]
    _require(recording, [*needed, *_GROUND], "Inverse dynamics")
    if height_m is None or mass_kg is None:
        raise InputError(
            f"{recording.source}: inverse dynamics needs the wearer's height and mass. Give both "
            "--height METRES (height_m=) and --mass KG (mass_kg=)."
        )
    if not 0.8 <= height_m <= 2.5:
        raise InputError(f"--height (height_m=) is {height_m:g}. Give metres, from 0.8 to 2.5.")
    if not 10 <= mass_kg <= 300:
        raise InputError(f"--mass (mass_kg=) is {mass_kg:g}. Give kilograms, from 10 to 300.")
    points = {
        name: _vectors(recording[f"{name}_x_m"], recording[f"{name}_y_m"]) for name in markers
    }
    _check_lengths(recording.source, points, height_m)
    force_n, ground_nm = _ground(recording, points, mass_kg, notes)
    if _faces_backward(recording.source, points):
        points = {name: -point.conj() for name, point in points.items()}
        force_n, ground_nm = -force_n.conj(), -ground_nm
        notes.append("The wearer faces towards negative x.")
    if "trunk" not in points:
        points["trunk"] = points["hip"] + 1j
        if "hip_deg" not in recording:
            notes.append("With no trunk_x_m and trunk_y_m, hip_deg assumes an upright trunk.")

    rate_hz = recording.rate_hz
    points = {name: _smooth(point, rate_hz) for name, point in points.items()}
    force_n, ground_nm = _smooth(force_n, rate_hz), _smooth(ground_nm, rate_hz).real
    return _angles_deg(points) | _moments_nm(points, force_n, ground_nm, height_m, mass_kg, rate_hz)


def _moments_nm(
    points: Mapping[str, Vectors],
    force_n: Vectors,
    origin_nm: Floats,
    height_m: float,
    mass_kg: float,
    rate_hz: float,
) -> dict[str, Floats]:
    """Newton-Euler, upwards: each joint balances the force and moment of all that is below it."""
    moments = {}
    for segment in _SEGMENTS:
        joint, along = points[segment.joint], points[segment.end] - points[segment.joint]
        centre, segment_kg = joint + segment.centre * along, segment.mass * mass_kg
        inertia_kg_m2 = segment_kg * (segment.gyration * segment.length * height_m) ** 2
        direction = along * (1 / np.abs(along))
        turning_rad_s2 = _cross(direction, _acceleration(direction, rate_hz))
        body_n = -segment_kg * (_acceleration(centre, rate_hz) + 1j * _GRAVITY_M_S2)
        force_n = force_n + body_n
        origin_nm = origin_nm + _cross(centre, body_n) - inertia_kg_m2 * turning_rad_s2
        moments[f"{segment.joint}_nm"] = segment.extension * (_cross(joint, force_n) - origin_nm)
    return moments


def _angles_deg(points: Mapping[str, Vectors]) -> dict[str, Floats]:
    chain = [points[name] for name in ("trunk", *_MARKERS)]
    trunk, thigh, shank, foot = np.diff(chain, axis=0)
    return {
        "hip_deg": np.degrees(np.angle(thigh * trunk.conj())),
        "knee_deg": np.degrees(np.angle(thigh * shank.conj())),
        "ankle_deg": np.degrees(np.angle(foot * shank.conj())) - 90,
    }


def _from_plates(recording: Recording, notes: list[str]) -> dict[str, Floats]:
    """The frame and the shank are at rest, so the plates' moment about the knee opposes its own."""
    _require(recording, [*_PLATE_FORCES, *_PLATE_PLACES], "The torque from two force plates")
    source, knee_m = recording.source, recording["knee_x_m"]
    thigh_m = _typical(knee_m - recording["hip_x_m"])
    if not 0.15 < abs(thigh_m) < 0.7:
        raise InputError(
            f"{source}: knee_x_m and hip_x_m are {abs(thigh_m):.3g} apart, which is no seated "
            f"thigh. {_length_remedy(abs(thigh_m) / 0.42)}"
        )
    torque_nm = np.zeros(len(recording))
    for plate in ("plate0", "plate1"):
        ahead_m = np.sign(thigh_m) * (recording[f"{plate}_x_m"] - knee_m)
        if not (distance_m := abs(_typical(ahead_m))) < 1.5:
            raise InputError(
                f"{source}: {plate}_x_m is {distance_m:.3g} from the knee. Give it in metres, "
                "from the same origin as knee_x_m."
            )
        torque_nm -= recording[f"{plate}_n"] * ahead_m
    start_nm = torque_nm[: round(recording.rate_hz / 4)].mean()
    if abs(start_nm) > _UNZEROED_NM:
        notes.append(
            f"The plates give {start_nm:.1f} N·m at the start. If the wearer was relaxed then, "
            "they were not zeroed under the frame and leg, and knee_nm is off by as much."
        )
    return {"knee_nm": _smooth(torque_nm, recording.rate_hz).real}


def _require(recording: Recording, names: Sequence[str], method: str) -> None:
    source = recording.source
    if missing := [name for name in names if name not in recording]:
        raise InputError(
            f"{method} needs {', '.join(missing)}, which {source} lacks. Name its columns, in "
            f"metres and newtons, as in --channels COLUMN={missing[0]} (channels={{...}})."
        )
    if recording.rate_hz < _LOWEST_RATE_HZ or len(recording) < recording.rate_hz / 2:
        raise InputError(
            f"{source} has {len(recording)} rows at {recording.rate_hz:g} Hz. {method} needs half "
            f"a second or more, at {_LOWEST_RATE_HZ:g} Hz or more."
        )
    for name in names:
        if name != "cop_x_m" and not np.isfinite(recording[name]).any():
            raise InputError(f"{source}: {name} holds no number. Export it again.")


def _check_lengths(source: str, points: Mapping[str, Vectors], height_m: float) -> None:
    for segment in reversed(_SEGMENTS):
        length_m = _typical(np.abs(points[segment.end] - points[segment.joint]))
        expected_m = segment.length * height_m
        # The toe's marker may be anywhere on the forefoot.
        if not (0.25 if segment.end == "toe" else 0.7) < length_m / expected_m < 1.4:
            raise InputError(
                f"{source}: the {segment.joint} and {segment.end} markers are {length_m:.3g} "
                f"apart, but about {expected_m:.2f} m fits a height of {height_m:g} m. "
                + _length_remedy(length_m / expected_m)
            )


def _length_remedy(ratio: float) -> str:
    for unit, per_m in ("millimetres", 1000), ("centimetres", 100):
        if 0.4 < ratio / per_m < 2:
            return (
                f"They look like {unit}: convert each position, as in "
                f"--scale knee_x_m={1 / per_m:g} (scale={{...}})."
            )
    return "Check the markers' names, and that x is along the wearer's heading and y is up."


def _ground(
    recording: Recording, points: Mapping[str, Vectors], mass_kg: float, notes: list[str]
) -> tuple[Vectors, Floats]:
    """The ground's force on the foot, and its moment about the origin."""
    source, weight_n = recording.source, mass_kg * _GRAVITY_M_S2
    force_n = _vectors(recording["ground_x_n"], recording["ground_y_n"])
    floor_m = recording["cop_y_m"] if "cop_y_m" in recording else np.zeros(len(recording))
    centre_m = _vectors(recording["cop_x_m"], floor_m)
    loaded = np.abs(force_n) > _UNLOADED_N
    if loaded.any():
        up_n, along_n = _typical(force_n.imag[loaded]), _typical(np.abs(force_n.real[loaded]))
        if up_n < 0:
            raise InputError(
                f"{source}: ground_y_n points down. Give the ground's force on the foot: "
                "--scale ground_y_n=-1, and likewise ground_x_n if it is the force on the plate."
            )
        if not along_n < up_n < 5 * weight_n:
            raise InputError(
                f"{source}: the ground force is typically {up_n:.3g} up and {along_n:.3g} along, "
                f"for a weight of {weight_n:.0f} N. Give newtons, with y up."
            )
        away_m = _typical(np.abs(centre_m - (points["ankle"] + points["toe"]) / 2)[loaded])
        if not away_m < _NEAR_FOOT_M:
            raise InputError(
                f"{source}: the centre of pressure is typically {away_m:.3g} from the foot. Give "
                "this foot's cop_x_m in metres from the markers' origin, and cop_y_m if the floor "
                "is not at y = 0."
            )
    else:
        notes.append(
            f"The ground force never reaches {_UNLOADED_N:g} N, so the foot is taken to hang free. "
            "If it stood on the plate, convert the force to newtons."
        )
    # Smoothing the moment is sound; smoothing a centre of pressure that jumps at lift-off is not.
    centre_m = np.where(loaded, centre_m, points["toe"])
    return force_n, _cross(centre_m, force_n)


def _faces_backward(source: str, points: Mapping[str, Vectors]) -> bool:
    """The toes are on the front of the shank in every pose."""
    side = _cross(points["ankle"] - points["knee"], points["toe"] - points["ankle"])
    forward, backward = int((side > 0).sum()), int((side < 0).sum())
    if min(forward, backward) > 0.02 * (forward + backward):
        raise InputError(
            f"{source}: the toes point both ways along x, so the wearer turns round or the foot's "
            "markers are swapped. Cut the recording into parts that face one way."
        )
    return backward > forward


def _smooth(values: Vectors | Floats, rate_hz: float) -> Vectors:
    """Without lag. A gap stays NaN, and so does what the filter would mix with it."""
    rows, known = np.arange(len(values)), np.isfinite(values)
    bridged = np.interp(rows, rows[known], values[known]) if known.any() else values
    sections = signal.butter(2, _CUTOFF_HZ, fs=rate_hz, output="sos")
    smooth = signal.sosfiltfilt(sections, bridged, padlen=min(len(rows) - 1, round(rate_hz)))
    spoilt = ndimage.maximum_filter1d(~known, 2 * round(rate_hz / _CUTOFF_HZ) + 1)
    return np.asarray(np.where(spoilt, complex(np.nan, np.nan), smooth), np.complex128)


def _acceleration(values: Vectors, rate_hz: float) -> Vectors:
    return np.asarray(np.pad(np.diff(values, 2), 1, "edge") * rate_hz**2, np.complex128)


def _vectors(x: Floats, y: Floats) -> Vectors:
    known = np.isfinite(x) & np.isfinite(y)
    return np.asarray(np.where(known, x, np.nan) + 1j * np.where(known, y, np.nan), np.complex128)


def _cross(first: Vectors, second: Vectors) -> Floats:
    return np.asarray((first.conj() * second).imag)


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
