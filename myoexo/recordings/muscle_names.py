"""What a label says of its muscle, joint and side, however a lab spells them."""

import re
from functools import lru_cache
from typing import NamedTuple

from myoexo.recordings.channels import slug

# With the names in OpenSim's models (Delp et al. 1990; Rajagopal et al. 2016).
_MUSCLES = {
    "biceps": "bicep biceps_brachii biceps_br biceps_brach biceps_braquial bizeps bb bic",
    "triceps": "tricep triceps_brachii triceps_br triceps_braquial tb tri lat_triceps med_triceps "
    "long_triceps triceps_lat triceps_lateral triceps_long triceps_med triceps_lateralis "
    "trizeps",
    "brachioradialis": "brachiorad braquiorradial brd",
    "brachialis": "",
    "rectus_femoris": "rectus_fem rect_fem rec_fem recto_femoral rf",
    "biceps_femoris": "biceps_fem bicep_femoris bic_fem biceps_femoral bf bflh bifemlh",
    "vastus_medialis": "vastus_med vast_med vas_med vasto_medial vasto_interno vm vmo",
    "vastus_lateralis": "vastus_lat vast_lat vas_lat vasto_lateral vasto_externo vl vlo",
    "semitendinosus": "semitend semiten semitendinoso st",
    "semimembranosus": "semimemb semimem semimembranoso sm",
    "gastrocnemius_medialis": "med_gastro med_gas gas_med gastroc_med gastrocnemius_med mg "
    "medial_gastrocnemius gastrocnemius_medial gastrocnemio_medial",
    "gastrocnemius_lateralis": "lat_gastro lat_gas gas_lat gastroc_lat gastrocnemius_lat lg "
    "lateral_gastrocnemius gastrocnemius_lateral gastrocnemio_lateral",
    "tibialis_anterior": "tib_ant tibialis_ant tibial_anterior ta",
    "soleus": "sol soleo",
}
_ARM_MUSCLES = ("biceps", "triceps", "brachioradialis", "brachialis")
NOT_OF_THE_KNEE = (*_ARM_MUSCLES, "tibialis_anterior", "soleus")
# Without the joints between words, so that VastusLateralis and VASTUS LATERALIS are one.
_MUSCLE_OF = {
    alias.replace("_", ""): muscle
    for muscle, aliases in _MUSCLES.items()
    for alias in (muscle, *aliases.split())
}
_SIDES = {
    "left": "l lt lft li links gauche izq izquierdo izquierda esq esquerdo sx sinistro",
    "right": "r rt rgt re rechts droit droite der derecho derecha direito dx destro",
    "affected": "paretic involved injured ipsi ipsilateral",
    "unaffected": "nonparetic uninvolved uninjured contra contralateral",
    "dominant": "dom",
    "nondominant": "nondom",
}
_SIDE_OF = {word: side for side, words in _SIDES.items() for word in (side, *words.split())}
_AFTER_A_MUSCLE = {"g": "gauche", "d": "droite"}  # elsewhere, these may count channels
_ENVELOPE = {"env", "envelope", "rms", "rectified", "smoothed"}
_FILLER = re.compile(
    r"(s?emg|ch|sensor)?\d*|im|raw|head|noraxon|ultium|myomotion|joints|musc(le|ulus)|side|leg|arm|"
    r"voltage"
)
_EMG, _SIDE = r"(?:s?emg\d*)?", "left|right|lt|rt|l|r"
_HEAD = r"(?:caput)?(?:long(?:u[sm])?|short|brev(?:e|is)|(?:later|medi)al(?:e|is)?|lh|sh)(?:head)?"
# Words run together, as in RKneeAngles, EMGTRICEP and BicepsBrachiiR.
_JOINED = re.compile(
    rf"(?!str$){_EMG}(?P<before>{_SIDE})??{_EMG}(?:(?P<muscle>{'|'.join(_MUSCLE_OF)})(?:{_HEAD})?"
    rf"|(?P<joint>elbow|knee|hip)(?:flexion|flexionangle|angles?|anglesx)?)"
    rf"{_EMG}(?P<after>{_SIDE})??{_EMG}"
)
# The thigh has a biceps too, and the calf a triceps.
_EITHER_LIMB = {"bic", "bicep", "biceps", "bizeps", "tri", "tricep", "triceps", "trizeps"}
_LEG = re.compile(
    r"rec|rectus|vas|vast\w+|tib\w*|gas|gastr\w+|glut\w*|quad\w*|hams?|hamstr\w+|peron\w+|"
    r"femoris|knee|ankle|leg|thigh|calf"
)
_ARM = re.compile(r"delt\w*|trap\w*|pect?|pector\w+|carpi|fcr|fcu|ecr|ecu|elbow|wrist|(fore)?arm")


class Meaning(NamedTuple):
    """Each is empty where the label does not say."""

    muscle: str
    joint: str
    side: str
    limb: str  # "arm" or "leg"
    envelope: bool
    exact: bool  # it names the whole muscle, and nothing was cut off to find it


@lru_cache(4096)
def meaning(label: str) -> Meaning:
    words = slug(re.sub(r"(?i)\b(non)\W|^m\.", r"\1", label)).split("_")
    if "".join(word for word in words[:-1] if not _FILLER.fullmatch(word)) in _MUSCLE_OF:
        words[-1] = _AFTER_A_MUSCLE.get(words[-1], words[-1])
    rest = (word for word in words if word not in _SIDE_OF and word not in _ENVELOPE)
    core = "".join(word for word in rest if not _FILLER.fullmatch(word))
    side, parts = _side(words), {}
    if match := _JOINED.fullmatch(core):
        parts = match.groupdict("")
        joined = [parts[end] for end in ("before", "after") if parts[end]]
        # With its side given twice, one of the letters means something else.
        parts = parts if len(joined) + bool(side) < 2 else {}
        side = side or _side(joined)
    spaced = slug(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", label)).split("_")
    muscle, joint = _MUSCLE_OF.get(parts.get("muscle", ""), ""), parts.get("joint", "")
    if muscle and parts["muscle"] not in _EITHER_LIMB:
        limb = "arm" if muscle in _ARM_MUSCLES else "leg"
    elif any(map(_ARM.fullmatch, [*spaced, joint])):
        limb = "arm"
    else:
        limb = "leg" if any(map(_LEG.fullmatch, [*spaced, joint])) else ""
    exact = core in _MUSCLE_OF or core[1:] in _MUSCLE_OF
    return Meaning(muscle, joint, side or _side(spaced), limb, bool(_ENVELOPE & {*words}), exact)


def _side(words: list[str]) -> str:
    """A word counts before a letter, which may stand for lateral or rectus."""
    found = [word for word in words if word in _SIDE_OF]
    spelled = [word for word in found if len(word) > 1]
    return _SIDE_OF[spelled[-1]] if spelled else _SIDE_OF[found[0]] if found else ""
