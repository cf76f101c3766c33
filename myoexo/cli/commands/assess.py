"""The guided assessment."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from myoexo.cli.keyboard import keyboard
from myoexo.cli.options import Json, RigFile, Wearer, new_folder
from myoexo.cli.output import print_json, print_table, say
from myoexo.files import refuse_used, write_whole

if TYPE_CHECKING:
    from myoexo.visit.assessment import Measurements, Part


def assess(
    rig_file: RigFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the results and raw data; by default in sessions/."),
    ] = None,
    wearer: Wearer = None,
    as_json: Json = False,
) -> None:
    """Measure the impaired limb. Keys: a starts each part, q ends, any other stops."""
    from myoexo.cli import served_wearer
    from myoexo.rig.rig_file import load_rig
    from myoexo.session.folder import Session, open_session
    from myoexo.visit.assessment import measure, parts, within

    rig = load_rig(rig_file)
    sessions: dict[str, Session] = {}
    planned, folder = parts(rig), new_folder(out)
    refuse_used(folder)
    with keyboard() as keys, served_wearer.served_people(rig_file, rig) as people:
        for number, planned_part in enumerate(planned, 1):
            say(f"Part {number} of {len(planned)}. {planned_part.instruction}")
            part = within(planned_part, measure(sessions).passive_range_deg)
            whole = _guide(part, folder / part.name, wearer, keys, people.cue if people else None)
            sessions[part.name] = open_session(folder / part.name)
            if not whole:
                say("The part was cut short, so the assessment ends with what it has.")
                break
    measured, first = measure(sessions), sessions["active"]
    facts = {"wearer": wearer, "joint": rig.joint.name, "started": first.info.started.isoformat()}
    paces = {f"{p.name}_deg_s": p.rig.therapy.pace_deg_s for p in planned[1:3]}
    results = facts | paces | {"simulated": bool(people)} | asdict(measured)
    write_whole(folder / "assessment.json", f"{json.dumps(results, indent=2)}\n".encode())
    if as_json:
        print_json(results | {"folder": str(folder)})
    else:
        print_table([*_rows(measured), ("folder", folder)])
    raise typer.Exit(int(not whole))


def _guide(
    part: "Part",
    folder: Path,
    wearer: str | None,
    keys: int | None,
    cue: Callable[[str], None] | None,
) -> bool:
    """Whether the part came to its end."""
    import numpy as np

    from myoexo.cli.session_display import Status
    from myoexo.runtime.tick_records import WORDS
    from myoexo.visit.assessment import is_over, was_stopped
    from myoexo.visit.protocols import EXERCISE, FIXED, FREED, RELAX
    from myoexo.visit.visit import Visit

    tell, said, over, ready = cue or (lambda name: None), "", False, False
    seen: list[Any] = []
    tell(FREED if part.step else FIXED)
    tell(EXERCISE if part.name == "helping" else RELAX)
    visit = Visit(part.rig, folder, wearer=wearer, keyboard=keys, only="recording")

    def watch(live: Any, latest: Any) -> None:
        nonlocal said, over, ready
        if not ready and (part.step or WORDS["obstacle"][latest["obstacle"][-1]] == "none"):
            status.say("Keys: a starts, q ends, any other stops.")
            ready = True
        columns = ["time_s", "joint_deg", "state", "request"]
        keep = (latest["request"] != 0) | (np.arange(len(latest)) % 10 == 0)
        seen.append(latest[columns][keep])
        rows = np.concatenate(seen)
        ticks = {n: np.array(WORDS[n])[rows[n]] if n in WORDS else rows[n] for n in columns}
        began_s = ticks["time_s"][ticks["request"] == "arm"]
        if not part.step:
            status.show(live, latest)
        elif len(began_s):
            if not said:
                tell(part.step.name)
            up = part.step.target(ticks["time_s"][-1] - began_s[0]) > 0
            if said != (said := "Try now, as far as you can." if up else "Let go."):
                status.say(said)
        over = over or is_over(part, ticks)
        if over or was_stopped(part, ticks):
            visit.act("end")

    with Status() as status:
        visit.run(watch)
    tell(RELAX)
    return over


def _rows(measured: "Measurements") -> list[tuple[str, object]]:
    rows = {
        "active range": (measured.active_range_deg, "{0[0]:.0f}° to {0[1]:.0f}°"),
        "passive range": (measured.passive_range_deg, "{0[0]:.0f}° to {0[1]:.0f}°"),
        "resistance, slow": (measured.slow_resistance_nm, "{:.2f} N·m"),
        "resistance, faster": (measured.faster_resistance_nm, "{:.2f} N·m"),
        "activation": (measured.activation_mv, "{:.0f} mV at the sensor's output"),
        "co-contraction": (measured.cocontraction, "{:.0%}"),
        "share of the work": (measured.share_of_work, "{:.0%}"),
    }
    return [(n, "not measured" if v is None else form.format(v)) for n, (v, form) in rows.items()]
