"""The clinic's page, and the codes that pair a tablet with it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from myoexo.cli.options import LOOPBACK, PORT, Host, Json, Port, RigFile
from myoexo.cli.output import print_json, say
from myoexo.errors import InputError

if TYPE_CHECKING:
    from myoexo.clinic.day import Clinic

Data = Annotated[Path, typer.Option(metavar="DIR", help="The folder of the wearers' records.")]
Pem = Annotated[Path | None, typer.Option(metavar="PEM", help="Give both, to serve HTTPS.")]


def serve(
    rig_file: RigFile,
    data: Data,
    host: Host = LOOPBACK,
    port: Port = PORT,
    certificate: Pem = None,
    key: Pem = None,
) -> None:
    """Serve the clinic's page, for one wearer after another, until Ctrl-C."""
    from myoexo.runtime.spare_loop import SpareLoop

    if (certificate is None) != (key is None):
        raise InputError("HTTPS takes a certificate and its key. Give --certificate and --key.")
    with SpareLoop(None) as spare:
        from myoexo.cli import served_wearer, visit_display
        from myoexo.clinic.day import Clinic
        from myoexo.clinic.store import Store
        from myoexo.rig.rig_file import load_rig
        from myoexo.visit.hookup import Hookup

        with served_wearer.served_people(rig_file, rig := load_rig(rig_file)) as people:
            hookup = Hookup(None, spare, people.cue if people else None)
            tell = people.tell if people else say
            clinic = Clinic(rig, Store(data), hookup, visit_display.draw, tell=tell)
            open_clinic(clinic, host, port, (certificate, key) if certificate and key else None)


def pair(
    data: Data,
    minutes: Annotated[int, typer.Option(min=1, max=1440, help="How long it lasts.")] = 10,
    url: Annotated[
        str, typer.Option(help="The page's address, as the tablet reaches it.")
    ] = f"http://{LOOPBACK}:{PORT}/",
    as_json: Json = False,
) -> None:
    """Print a code that pairs one tablet with `serve`, whether that is running or not."""
    from myoexo.web.pairing import Pairing

    if not data.is_dir():
        raise InputError(f"There is no folder {data}. Give the one that `myoexo serve` uses.")
    if data.stat().st_uid != os.geteuid():
        raise InputError(f"The server could not read your code. Run this as the owner of {data}.")
    with _private():
        code = Pairing(data).issue(60 * minutes)
    if as_json:
        print_json({"code": code, "url": f"{url}#pair={code}"})
    else:
        print(_invitation(url, code, sys.stdout.isatty()))


def open_clinic(
    clinic: "Clinic", host: str, port: int, tls: tuple[Path, Path] | None = None
) -> None:
    """A code is shown while no tablet is paired."""
    from myoexo.web.pairing import Pairing
    from myoexo.web.server import serving_clinic

    with _private(), _alone(clinic.store.folder):
        pairing = Pairing(clinic.store.folder)
        with serving_clinic(clinic, pairing, host, port, tls) as served:
            if not pairing.tablets:
                say(
                    _invitation(
                        served.url, pairing.waiting() or pairing.issue(), sys.stderr.isatty()
                    )
                )
            else:
                say(f"Open {served.url}")
            clinic.run(served.watch)


def _invitation(url: str, code: str, drawn: bool) -> str:
    import io

    import segno

    picture = io.StringIO()
    if drawn:
        segno.make(f"{url}#pair={code}", micro=False).terminal(picture, compact=True)
    return f"{picture.getvalue()}Open {url}#pair={code}\nThe pairing code is {code[:4]} {code[4:]}."


@contextmanager
def _private() -> Iterator[None]:
    """Records and codes are for their owner's eyes."""
    before = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(before)


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another.") from error
    try:
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another server is using {folder}. End that one first.") from None
        yield
    finally:
        os.close(fd)
