"""The report: one HTML file that runs no script and fetches nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from myoexo.calibration.profile import Profile
from myoexo.errors import InputError
from myoexo.report import charts
from myoexo.report.review import Review, ReviewTally
from myoexo.report.traces import traces
from myoexo.rig.rig_file import spoken
from myoexo.session.folder import StoredSession


@dataclass(frozen=True)
class Sheet:
    """All that the page needs of a session, so that long ones need not be in memory together."""

    review: Review
    name: str
    verdict: str
    swing_deg: float
    movement: str | None
    fatigue: str | None


@dataclass(frozen=True)
class Measured:
    """An assessment."""

    wearer: str | None
    date: str
    simulated: bool
    rows: list[tuple[str, str]]


@dataclass(frozen=True)
class _Course:
    """Sessions that may be compared, numbered in the order of their dates."""

    sheets: list[tuple[int, Sheet]]
    progress: str | None


def render(sessions: Sequence[StoredSession]) -> str:
    return compose(map(sheet, sessions))


def sheet(session: StoredSession) -> Sheet:
    tally = ReviewTally(session)
    found, folder = tally.review(), session.folder.resolve()
    thinned = traces(session, tally.ticks) if found.summary.seconds else None
    return Sheet(
        found,
        f"{folder.parent.name}/{folder.name}" if folder.name == "therapy" else folder.name,
        _calibration(session),
        tally.counter.swing_deg,
        charts.movement(thinned, session.rig, found) if thinned else None,
        charts.fatigue(found),
    )


def _calibration(session: StoredSession) -> str:
    if session.profile:
        return session.profile.verdict
    if not session.folder.name.startswith("calibration-"):
        return "No calibration was in use."
    if not (accepted := session.folder.parent / "profile.json").exists():
        return "This was a calibration, and none was accepted."
    return f"This calibration was accepted. {Profile.load(accepted).verdict}"


def compose(sheets: Iterable[Sheet], assessments: Sequence[Measured] = ()) -> str:
    groups: dict[object, list[Sheet]] = {}
    for each in sorted(sheets, key=lambda each: each.review.started):
        seen = each.review
        key = seen.wearer, seen.joint, seen.mode, seen.summary.simulated
        groups.setdefault(key, []).append(each)
    if not groups and not assessments:
        raise InputError("There is no session to report on. Give one or more.")
    environment = Environment(
        loader=PackageLoader("myoexo.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, clock=_clock, muscle=spoken)
    page = environment.get_template("report.html").render(
        courses=[_course(group) for group in groups.values()],
        assessments=assessments,
        version=version("myoexo"),
    )
    # A folder's name may hold bytes that are no text.
    return page.encode(errors="replace").decode()


def _course(sheets: list[Sheet]) -> _Course:
    numbered = list(enumerate(sheets, 1))
    therapies = [(number, each.review) for number, each in numbered if each.review.is_therapy]
    return _Course(numbered, charts.progress(therapies) if len(therapies) > 1 else None)


def _number(value: float | None, unit: str = "", digits: int = 0) -> str:
    if value is None:
        return "–"
    return f"{value:z.{digits}f}{unit}".replace("-", "−").replace(" ", "\xa0")


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
