import json
import ssl
import subprocess
import urllib.request
from urllib.parse import urlsplit

import pytest
from page_bench import ClinicClient, wearer

from myoexo.clinic.day import Clinic
from myoexo.clinic.store import Store
from myoexo.errors import InputError
from myoexo.rig.rig_file import template
from myoexo.visit.hookup import Hookup
from myoexo.web.clinic_routes import PAIR, ClinicRoutes
from myoexo.web.pairing import CODE_S, TRIES, Pairing
from myoexo.web.routes import FILES
from myoexo.web.server import serving_clinic


@pytest.fixture
def clinic(tmp_path):
    """It is never run, so a visit that is started stays at its start."""
    clinic = Clinic(template("elbow"), Store(tmp_path), Hookup())
    clinic.acts, act = [], clinic.act
    clinic.act = lambda action, **values: (clinic.acts.append(action), act(action, **values))
    return clinic


@pytest.fixture
def pairing(tmp_path):
    return Pairing(tmp_path)


@pytest.fixture
def server(clinic, pairing, monkeypatch):
    monkeypatch.setattr("myoexo.web.gate._STRANGERS_WAIT_S", 0)
    monkeypatch.setattr("myoexo.web.server._LAST_LOOK_S", 0)
    with serving_clinic(clinic, pairing, "127.0.0.1", 0) as server:
        yield server


@pytest.fixture
def paired(server, pairing):
    def pair():
        (client := ClinicClient(server.url)).pair(pairing.issue())
        return client

    return pair


@pytest.mark.parametrize("revoked", [False, True])
def test_an_unpaired_or_revoked_page_reads_and_moves_nothing(
    clinic, pairing, server, paired, revoked
):
    therapist, stranger = paired(), paired() if revoked else ClinicClient(server.url)
    assert therapist.order("add", wearer=wearer()).status == 204
    if not revoked:
        assert b"Pair another" in therapist.order("revoke", id=pairing.tablets[0].digest).body
    else:
        assert stranger.get("wearers").status == 200
        (other,) = (each for each in json.loads(therapist.get("tablets").body) if not each["own"])
        assert therapist.order("revoke", id=other["id"]).status == 204
        assert Pairing(clinic.store.folder).identify(stranger.token) is None
    routes = ClinicRoutes(server, clinic, pairing).app().routes
    guarded = [route for route in routes if route.path not in (*FILES, PAIR)]
    assert len(guarded) == 11
    for route in guarded:
        method = "POST" if "POST" in route.methods else "GET"
        reply = stranger.ask(method, f"{route.path}?id=W1", {"action": "start", "id": "W1"})
        assert (reply.status, b"W1" in reply.body) == (401, False)
    assert (clinic.acts, clinic.view()["phase"]) == ([], "choosing")


def test_a_code_works_once_expires_and_allows_few_tries(tmp_path):
    now_s = [0.0]
    code = Pairing(tmp_path, lambda: now_s[0]).issue()
    token = Pairing(tmp_path, lambda: now_s[0]).pair(f"{code[:4]} {code[4:]}", "Tablet")
    assert Pairing(tmp_path).identify(token)
    assert token not in (tmp_path / "tablets.json").read_text()
    assert not Pairing(tmp_path).identify(Pairing(tmp_path).tablets[0].digest)
    pairing = Pairing(tmp_path, lambda: now_s[0])
    with pytest.raises(InputError, match="No code is waiting"):
        pairing.pair(code, "Again")
    code = pairing.issue()
    now_s[0] += CODE_S
    with pytest.raises(InputError, match="No code is waiting"):
        pairing.pair(code, "Late")
    code = pairing.issue()
    for wrong in ["", "ö", code[:-1], f"{code}0", "x"][:TRIES]:
        with pytest.raises(InputError, match="not the code"):
            Pairing(tmp_path, lambda: now_s[0]).pair(wrong, "After a restart")
    with pytest.raises(InputError, match="No code is waiting"):
        pairing.pair(code, "Guessed")


def test_the_command_gives_a_code_to_a_running_server(server, clinic, cli):
    code = json.loads(cli("pair", "--data", clinic.store.folder, "--json")[1])["code"]
    assert (clinic.store.folder / "pairing-code.json").stat().st_mode & 0o077 == 0
    client = ClinicClient(server.url)
    assert client.pair(code).status == 200
    invited = json.loads(client.order("new-code").body)
    assert ClinicClient(server.url).pair(invited["code"]).status == 200
    assert cli("pair", "--data", "nowhere")[0] == 2


def test_one_page_is_in_control_and_any_can_stop(server, clinic, paired):
    server.pages.now_s = lambda: now_s
    now_s, first, second = 100.0, paired(), paired()  # under the same page's name
    assert first.order("add", wearer=wearer()).status == 204
    assert (first.state()["in_control"], second.state()["in_control"]) == (True, False)
    for reply in second.order("start", id="W1"), second.order("delete", id="W1"), second.arm():
        assert (reply.status, reply.body) == (409, b"Another page is in control. Tap Take control.")
    assert second.ask("POST", "/api/stop").status == 204
    assert second.order("take-control").status == 204
    assert clinic.acts == ["stop", "stop"]
    assert first.order("start", id="W1").status == 409
    now_s += 5  # without a sign of the second
    assert first.order("start", id="W1").status == 204
    assert first.state()["visit"].items() >= {"phase": "starting", "wearer": "W1"}.items()
    for reply in first.order("save", wearer=wearer()), first.get("wearer/export", id="W1"):
        assert b"under way" in reply.body


def test_bad_records_are_refused_and_nothing_is_stored(clinic, paired):
    client = paired()
    for bad in wearer(id=""), wearer(id="a\nb"), wearer(side=None), wearer(max_deg=500), {}:
        assert client.order("add", wearer=bad).status in (400, 409)
    assert client.order("save", wearer=wearer()).status == 409
    assert client.order("start", id="\x00").status == client.get("wearer", id="..").status == 409
    assert clinic.store.listing() == ([], [])


def test_a_labs_certificate_encrypts_the_page(clinic, pairing, tmp_path):
    tls = tmp_path / "certificate.pem", tmp_path / "key.pem"
    with (
        pytest.raises(InputError, match="PEM"),
        serving_clinic(clinic, pairing, "127.0.0.1", 0, tls),
    ):
        pass
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=x -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*request.split(), "-out", tls[0], "-keyout", tls[1]], check=True)
    with serving_clinic(clinic, pairing, "127.0.0.1", 0, tls) as server:
        assert urlsplit(server.url).scheme == "https"
        trusting = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=tls[0]))
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), trusting)
        body, origin = json.dumps({"code": pairing.issue()}).encode(), {"Origin": server.url[:-1]}
        with opener.open(urllib.request.Request(f"{server.url}api/pair", body, origin)) as reply:
            assert pairing.identify(json.load(reply)["token"])
