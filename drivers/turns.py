"""Which turn an encoder is on, when a power-on has left it knowing only its angle within one."""


def lost_deg(angle_deg: float, near_deg: float, wrap_deg: float) -> float:
    """The whole turns that bring the angle nearest to where the joint is taken to be."""
    return round((near_deg - angle_deg) / wrap_deg) * wrap_deg
