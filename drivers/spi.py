from contextlib import AbstractContextManager

from myoexo.controller.devices import Bus


def open_spi(port: str, section: str) -> AbstractContextManager[Bus]:
    raise NotImplementedError
