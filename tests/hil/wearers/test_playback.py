import numpy as np
import pytest

from myoexo.hil.wearers.playback import FromRest


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("waited", [0, 1076, 2113])
def test_hum_keeps_its_phase_as_the_wearer_begins(mains_hz, waited):
    hum = (512 + 100 * np.sin(2 * np.pi * mains_hz * np.arange(3000) / 1000)).round()
    counts = np.column_stack([hum, np.arange(3000)]).astype(np.uint16)
    wearer = FromRest(counts, 900, {})
    played = [wearer.convert(0.001) for _ in range(waited)]
    wearer.begin()
    played += [wearer.convert(0.001) for _ in range(500)]
    heard, rows = np.transpose(played)
    assert heard.tolist() == hum[: len(heard)].tolist()
    assert rows[waited] < 100
