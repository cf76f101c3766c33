"""What the I2C and SPI device files have in common: the lock, and why they may not open."""

import errno

from myoexo.errors import InputError


def claim(fd: int) -> None:
    """This lock belongs to the process, so one rig's sections share a port and two rigs do not."""
    import fcntl  # a stored session's rig is read on Windows too

    fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)


def refusal(error: OSError, bus: str, port: str, section: str) -> InputError:
    forbidden = f"permission denied. Add your user to the {bus.lower()} group and log in again"
    busy = "another program is using it. Close that program"
    remedy = {
        errno.ENOENT: f"there is no such port. Turn {bus} on with raspi-config, or correct "
        f"{section}.port",
        errno.EACCES: forbidden,
        errno.EPERM: forbidden,
        errno.EAGAIN: busy,
        errno.EBUSY: busy,
    }.get(error.errno or 0, f"it is not an {bus} port. Correct {section}.port")
    return InputError(f"Cannot open {port}: {remedy}. `myoexo hil serve RIG` emulates the devices.")
