"""The guided assessment."""

from pathlib import Path
from typing import Annotated, Any

import typer

from myoexo.cli.keyboard import keyboard
from myoexo.cli.options import Json, RigFile, Wearer, new_folder
from myoexo.cli.output import print_json, print_table, say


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
    from myoexo.cli.session_display import Status
    from myoexo.controller.limits import Adjustment
    from myoexo.rig.rig_file import load_rig
    from myoexo.runtime.spare_loop import SpareLoop
    from myoexo.runtime.tick_status import refusal_text
    from myoexo.visit.assessment import rows
    from myoexo.visit.assessment_guide import Assessment
    from myoexo.visit.hookup import Hookup
    from myoexo.visit.owner import Owner
    from myoexo.visit.plain_words import at_the_end
    from myoexo.visit.tick_words import handover, sweeping

    rig, folder, said, prompted = load_rig(rig_file), new_folder(out), "", -1

    def watch(live: Any, ticks: Any) -> None:
        nonlocal said, prompted
        # The status tells of the sweep and of the handover.
        passing = sweeping(ticks[-1], live.rig) or handover(ticks[-1], live.rig)
        if not passing and said != (said := assessment.view()["instruction"]):
            status.say(said)
        moves = not assessment.parts[assessment.number].step
        if moves:
            status.show(live, ticks)
        else:
            status.remark(live, ticks[-1])
        if prompted < assessment.number and not (moves and refusal_text(ticks[-1], live.rig)):
            status.say("Keys: a starts, q ends, any other stops.")
            prompted = assessment.number

    with (
        keyboard() as keys,
        SpareLoop(keys) as spare,
        served_wearer.served_people(rig_file, rig) as people,
        Status() as status,
    ):
        hookup = Hookup(keys, spare, people.cue if people else None)
        assessment = Assessment(rig, folder, Owner(wearer), Adjustment(), hookup)
        assessment.run(watch)
    say(at_the_end(rig))
    if not assessment.whole:
        say("A part was cut short, so the assessment ends with what it has.")
    if as_json:
        print_json(assessment.results | {"folder": str(folder)})
    else:
        print_table([*rows(assessment.results), ("folder", folder)])
    raise typer.Exit(int(not assessment.whole))
