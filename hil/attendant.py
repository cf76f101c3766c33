"""The simulated person at the device, who does what commissioning asks and says what they see."""

import math

from myoexo.commissioning import operator_words as words
from myoexo.controller.interfaces import Mode
from myoexo.hil.wearers.strapped_limb import EmptyBrace, StrappedLimb, gear_of
from myoexo.hil.world import World

_REACTION_MS, _STOP_DEG, _VISIBLE_DEG = 400, 3.0, 2.0
_KG, _CM = 0.5, 28


class Attendant:
    """They take the wearer out before the motor gets power, and put them back afterwards."""

    def __init__(self, world: World) -> None:
        self._world, self._wearer, self._first_deg = world, world.joint, 0.0
        rig, self._seen = world.rig, ""
        low_deg = getattr(rig.drive, "straight_stop_deg", None)
        low_deg = rig.limits.min_deg - _STOP_DEG if low_deg is None else low_deg
        high_deg = getattr(rig.drive, "bent_stop_deg", None) or rig.limits.max_deg + _STOP_DEG
        hanging_deg = rig.bounds.hanging_deg
        gear = gear_of(rig.drive.mode is Mode.TORQUE, rig.bounds.self_locking)
        start_deg = world.joint.angle_deg if gear.self_locking else hanging_deg
        self.brace = EmptyBrace(gear, hanging_deg, start_deg, (low_deg, high_deg))

    def tell(self, text: str) -> None:
        world, brace, wearer = self._world, self.brace, self._wearer
        if text == words.POWERING and world.joint is wearer:
            if world.rig.bounds.self_locking:
                brace.angle_deg = brace.limb_deg = wearer.angle_deg
            world.mount(brace)
        elif text == words.FINISHED and world.joint is brace:
            if isinstance(wearer, StrappedLimb):
                wearer.angle_deg = wearer.limb_deg = brace.angle_deg
            brace.carry(0.0)
            world.mount(wearer)
        elif text in (words.PRESS, words.RELEASE):
            world.later(_REACTION_MS, lambda: world.press_stop(text == words.PRESS))
        elif text == words.WATCH:
            self._first_deg, self._seen = brace.angle_deg, ""
            self._watch()
        elif text == words.UNLOAD:
            brace.carry(0.0)

    def ask(self, question: str) -> str:
        if question == words.WHICH_WAY:
            return self._seen
        if question == words.WHAT_ANGLE:
            return f"{self.brace.angle_deg:.0f}"
        if question.startswith(words.WHAT_WEIGHT.partition("{")[0]):
            kg = round(_KG * self._world.rig.limits.torque_nm / 8, 2)
            self.brace.carry(kg * 9.81 * _CM / 100)
            return f"{kg} {_CM}"
        return ""

    def _watch(self) -> None:
        if math.fabs(moved_deg := self.brace.angle_deg - self._first_deg) > _VISIBLE_DEG:
            self._seen = "bend" if moved_deg > 0 else "straighten"
        elif self._world.joint is self.brace:
            self._world.later(50, self._watch)
