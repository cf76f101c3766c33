"""The truth about the limb in the brace, which nobody tells the rig."""

from pydantic import Field

from myoexo.settings import Section

USUAL_STIFFNESS_NM_DEG = 0.003


class Body(Section):
    """A weight or a hanging angle that is left out lies near the one in the rig file."""

    weight_nm: float | None = Field(default=None, gt=0, le=30)  # holds the limb level
    hanging_deg: float | None = Field(default=None, ge=-180, le=180)
    # Passive tissue pulls towards the straight elbow, or the hanging knee.
    stiffness_nm_deg: float = Field(default=USUAL_STIFFNESS_NM_DEG, ge=0, le=0.2)
    play_deg: float = Field(default=0.0, ge=0, le=20)  # backlash and slack, from end to end
    brace_nm: float = Field(default=0.0, ge=0, le=10)  # loads the drive, and not the cuff
