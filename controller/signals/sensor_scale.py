"""What a MyoWare sensor and its converter give. All but the ripple are shares of their scale."""

ENVELOPE_RAIL = 0.12  # The envelope saturates near 90 %.
CONVERTER_NOISE = 0.01  # A reading wanders by up to this much from peak to peak, with no signal.
NOMINAL_RAW_PEAK = 0.15  # A mean level of this much leaves just enough room for raw EMG's spikes.
NOMINAL_ENVELOPE_PEAK = 0.5  # An envelope has no spikes, so it can use more of the scale.
USUAL_RIPPLE = 0.35  # A working muscle's envelope ripples by this share of its rise.
