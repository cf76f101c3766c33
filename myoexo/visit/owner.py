"""Whose visit it is, and whether a profile is theirs (rule S14)."""

import datetime
from typing import NamedTuple

from myoexo.calibration.profile import Profile, Side
from myoexo.errors import InputError
from myoexo.session.info import check_wearer


class Owner(NamedTuple):
    """`side` is the impaired one. None is unknown, as on a profile that `fit` made."""

    wearer: str | None = None
    side: Side | None = None

    def sign(self, profile: Profile) -> Profile:
        return profile.model_copy(update=self._asdict() | {"date": datetime.date.today()})

    def using(self, profile: Profile | None) -> "Owner":
        """With what the profile adds, so that the operator is shown whose it is."""
        check_wearer(self.wearer)
        if not profile:
            return self
        if self.wearer and profile.wearer and self.wearer != profile.wearer:
            raise InputError(
                f"The profile is that of wearer {profile.wearer}, and not {self.wearer}'s. Use "
                "this wearer's own, or calibrate them in full."
            )
        if self.side and profile.side and self.side != profile.side:
            raise InputError(
                f"The profile is for an impaired {profile.side} side, and not the {self.side}. "
                "Calibrate in full."
            )
        return Owner(self.wearer or profile.wearer, self.side or profile.side)
