from unittest.mock import Mock

import pytest

from myoexo.controller.interfaces import SAFE
from myoexo.controller.loop import Loop


@pytest.mark.parametrize("motor_fails_too", [False, True])
def test_s9_an_exception_commands_the_safe_state_and_drops_the_power(motor_fails_too):
    clock, source, motor, power = (Mock() for _ in range(4))
    clock.now_ns.return_value = 0
    source.read.side_effect = MemoryError
    motor.write.side_effect = MemoryError if motor_fails_too else None
    with pytest.raises(MemoryError):
        Loop(clock, source, motor, power, Mock(), Mock(), Mock()).run()
    motor.write.assert_called_once_with(SAFE, 0)
    power.feed.assert_called_once_with(False, 0)
