"""Summing a visit up, from its folder alone, so that one that a crash cut short can be too."""

import json
from pathlib import Path
from typing import Any

from myoexo.clinic.store import load_visit, save_visit
from myoexo.errors import InputError
from myoexo.files import write_whole
from myoexo.report import page, visits
from myoexo.visit.assessment import RESULTS


def sum_up(folder: Path) -> None:
    """Keeps the report, and then the figures that the wearer's progress shows."""
    outcome: dict[str, Any] = {}
    try:
        sheets, assessments = visits.read([folder])
    except InputError as error:
        outcome["problem"] = str(error)
    else:
        write_whole(
            folder / visits.KEPT, page.compose(sheets, assessments).encode(), overwrite=True
        )
        if assessments:
            outcome = json.loads((folder / RESULTS).read_bytes())
        for review in (sheet.review for sheet in sheets if sheet.review.is_therapy):
            names = "repetitions", "lowest_deg", "highest_deg", "share_of_work", "cut_short"
            outcome = {name: getattr(review, name) for name in names} | {
                "therapy_s": review.summary.active_s,
                "faults": len(review.summary.faults),
                "range_passed": len(review.range_passed),
                "simulated": review.summary.simulated,
            }
    save_visit(load_visit(folder).model_copy(update={"outcome": outcome}), folder)
