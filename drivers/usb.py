from contextlib import AbstractContextManager

from myoexo.controller.devices import Bus


def open_usb(port: str, section: str) -> AbstractContextManager[Bus]:
    raise NotImplementedError
