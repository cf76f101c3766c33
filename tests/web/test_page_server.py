import socket
import threading
from contextlib import ExitStack

import numpy as np
import pytest
from page_bench import Client, FakeVisit, batch, until

from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.errors import InputError
from myoexo.runtime.tick_records import FAULTS
from myoexo.web.feed import Feed
from myoexo.web.gate import MOST_CONNECTIONS
from myoexo.web.pages import BURST, LOST_S, MOST_PAGES, BusyError, Pages
from myoexo.web.routes import FILES, Routes
from myoexo.web.server import exposure, host_names, serving


@pytest.fixture
def visit(rig):
    return FakeVisit(rig)


@pytest.fixture
def server(visit, monkeypatch):
    # Waits that decide nothing here. The tests that start their own server keep them.
    monkeypatch.setattr("myoexo.web.gate._STRANGERS_WAIT_S", 0)
    monkeypatch.setattr("myoexo.web.server._LAST_LOOK_S", 0)
    with serving(visit, "127.0.0.1", 0) as server:
        yield server


@pytest.fixture
def client(server):
    return Client(server.url)


@pytest.fixture
def clock():
    return [100.0]


@pytest.fixture
def pages(visit, clock):
    return Pages(visit, lambda: clock[0])


@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("Authorization", None, 401),
        ("Authorization", "Bearer ", 401),
        ("Authorization", "Bearer wröng", 401),
        ("Authorization", "Bearer {most}", 401),
        ("Authorization", "Bearer {token}x", 401),
        ("Origin", "http://elsewhere.example", 403),
        ("Origin", "null", 403),
        ("Origin", "http://127.0.0.1:1", 403),
        ("Origin", "http://127.0.0.1:{port}.elsewhere.example", 403),
        ("Host", "elsewhere.example:{port}", 403),
        ("Host", "127.0.0.1.elsewhere.example", 403),
    ],
)
def test_a_stranger_neither_reads_nor_moves(visit, server, client, header, value, status):
    server.watch(*batch(visit.rig))
    facts = {"token": client.token, "most": client.token[:-1], "port": client.address[1]}
    headers = {header: value and value.format(**facts)}
    routes = Routes(server).app().routes
    guarded = [route for route in routes if route.path not in FILES]
    assert len(guarded) == 5
    for route in guarded:
        order = {"action": "arm", "seen_s": client.state()["now_s"]}
        method, body = ("POST", order) if "POST" in route.methods else ("GET", None)
        reply = client.ask(method, route.path, body, **headers)
        assert reply.status == status
        assert reply.body.endswith(b"printed when it started.")
        assert "Access-Control-Allow-Origin" not in reply.headers
    assert visit.acts == []


def test_a_rebound_name_is_refused_although_its_origin_agrees(client):
    name = "elsewhere.example"
    assert client.ask("GET", "/api/state", Host=name, Origin=f"http://{name}").status == 403
    tunnel = "localhost:9000"
    assert client.ask("GET", "/api/state", Host=tunnel, Origin=f"http://{tunnel}").status == 200


def test_the_token_is_new_each_time_and_is_in_no_file_or_log(visit, capfd, caplog):
    tokens = set()
    for _ in range(2):
        with serving(visit, "127.0.0.1", 0) as server:
            tokens.add((client := Client(server.url)).token)
            for path in FILES:
                reply = client.ask("GET", path)
                assert reply.body == FILES[path].read_bytes()
                assert reply.headers["Referrer-Policy"] == "no-referrer"
                assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
    assert len(tokens) == 2 and min(map(len, tokens)) >= 32
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_orders_reach_the_visit(visit, client):
    assert client.act("adjust", assistance=0.5, max_deg=90).status == 204
    assert client.act("repeat", step="rest").status == 204
    assert client.ask("POST", "/api/stop").status == 204
    adjusted = ("adjust", {"assistance": 0.5, "max_deg": 90})
    assert visit.acts == [adjusted, ("repeat", {"step": "rest"}), "stop"]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 400),
        (b"\xff[", 400),
        (b"[" * 1000, 400),
        (b'{"action": "adjust", "assistance": NaN}', 400),
        ({"action": "adjust", "assistance": "1"}, 400),
        ({"action": "adjust", "hold_deg": 30}, 400),
        ({"action": "fly"}, 400),
        ({"action": "arm"}, 409),
        ({"action": "close"}, 409),
        ({"action": "repeat", "step": "x" * 2000}, 413),
    ],
)
def test_a_bad_order_does_nothing(visit, client, body, status):
    assert client.ask("POST", "/api/act", body).status == status
    assert visit.acts == []


def test_the_report_waits_for_the_end_and_the_plot_for_a_verdict(client):
    assert b"End the session first" in client.ask("GET", "/api/report").body
    assert b"Calibrate first" in client.ask("GET", "/api/plot").body


def test_stop_gets_through_every_limit(visit, server, client):
    server.pages.now_s = lambda: 100.0
    statuses = [client.ask("GET", "/api/state").status for _ in range(int(BURST) + 1)]
    assert statuses == [200] * int(BURST) + [429]
    others = [Client(server.url, f"p{n}") for n in range(MOST_PAGES)]
    assert [each.ask("GET", "/api/state").status for each in others][-2:] == [200, 429]
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(client.address, 30))
            for _ in range(MOST_CONNECTIONS + 5)
        ]
        for each in [client, others[-1]] * 50:
            assert each.ask("POST", "/api/stop").status == 204
        assert idle[0].recv(1) == b""
    assert visit.acts == ["stop"] * 100


def test_limits_lift_again(pages, clock):
    for n in range(MOST_PAGES):
        pages.admit(f"p{n}")
    with pytest.raises(BusyError, match="Close one"):
        pages.admit("late")
    clock[0] += 5
    for _ in range(1000):
        clock[0] += 0.05
        pages.admit("late")


def test_a_client_that_never_reads_holds_up_nobody(visit):
    with socket.socket() as stalled, serving(visit, "127.0.0.1", 0) as server:
        client = Client(server.url)
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(client.address)
        request = (
            "GET /page.js HTTP/1.1\r\nHost: localhost\r\n"
            f"Authorization: Bearer {client.token}\r\n\r\n"
        )
        stalled.settimeout(1)
        # The server stops taking requests, where an unbounded one would keep their replies.
        with pytest.raises(TimeoutError):
            for _ in range(200):
                stalled.sendall(request.encode() * 1000)
        for n in range(300):
            server.watch(*batch(visit.rig, n / 10))
        state = client.state()
        assert state["count"] == 600 and len(state["points"]) == 260
        assert client.state(after=597)["points"] == state["points"][-3:]
        assert client.state(after=600)["points"] == client.state(after=999)["points"] == []
    assert "web" not in [thread.name for thread in threading.enumerate()]


def test_losing_the_page_that_armed_pauses_once(visit, pages, clock):
    pages.arm("armer", clock[0])
    for _ in range(50):
        clock[0] += 0.9 * LOST_S
        pages.looked("armer")
        pages.saw(powered=True)
    assert visit.acts == ["arm"]
    for _ in range(2):
        clock[0] += 0.6 * LOST_S
        pages.looked("onlooker")
    assert visit.acts == ["arm", "stop"] and "Paused" in pages.notice
    clock[0] += 5
    pages.looked("armer")
    assert visit.acts == ["arm", "stop"]


def test_ticks_from_before_the_arming_do_not_release_the_page(visit, pages, clock):
    pages.arm("armer", clock[0])
    for powered in False, False, True:
        pages.saw(powered)
    clock[0] += 1
    pages.looked("armer")
    assert visit.acts == ["arm", "stop"]


def test_a_page_does_not_answer_for_a_later_arming_by_the_keyboard(visit, pages, clock):
    pages.arm("armer", clock[0])
    for powered in [True] * 10 + [False, True]:
        pages.saw(powered)
    clock[0] += 5
    pages.saw(powered=True)
    assert visit.acts == ["arm"]


def test_a_late_or_overtaken_tap_does_not_arm(visit, pages, clock):
    with pytest.raises(InputError, match="too late"):
        pages.arm("one", clock[0] - 1)
    pages.stop()
    with pytest.raises(InputError, match="too late"):
        pages.arm("one", clock[0] - 0.1)
    assert visit.acts == ["stop"]


def test_the_server_pauses_with_no_ticks_and_as_it_ends(visit):
    with serving(visit, "127.0.0.1", 0) as server:
        client = Client(server.url)
        until(lambda: client.arm().status == 204)
        until(lambda: visit.acts == ["arm", "stop"])
        server.pages.now_s = lambda: 1e12
        server.pages.arm("one", 1e12)
    assert visit.acts == ["arm", "stop"] * 2


def test_a_busy_port_is_bad_input(visit, client):
    with pytest.raises(InputError, match=r"in use.*free port"), serving(visit, *client.address):
        pass
    with pytest.raises(InputError, match="65535"), serving(visit, "127.0.0.1", 70_000):
        pass


def test_only_a_network_address_is_warned_of_and_known_by_name(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Pi")
    assert exposure("127.0.0.1") is exposure("::1") is None
    assert "not encrypted" in exposure("0.0.0.0")
    assert host_names("127.0.0.1", "127.0.0.1") == ["127.0.0.1", "localhost"]
    assert host_names("0.0.0.0", "0.0.0.0") == ["pi.local", "pi", "localhost"]


_TIME_S = np.arange(400) / 1000


@pytest.mark.parametrize(
    ("volts", "word"),
    [
        (np.random.default_rng(1).normal(0, 0.5, 400), "Untested"),
        (0.0, "Flat"),
        (2.5, "Off scale"),
        (np.nan, "No signal"),
        (0.5 * np.sin(2 * np.pi * 50 * _TIME_S), "Mains hum"),
        (0.5 * np.sin(2 * np.pi * 60 * _TIME_S), "Mains hum"),
    ],
)
def test_quality_is_shown_for_each_channel_but_is_no_fault(visit, volts, word):
    feed = Feed(visit)
    live, ticks = batch(visit.rig, seconds=0.4, emg_triceps=volts)
    feed.push(live.samples, ticks)
    device = feed.frame.device
    assert device["quality"] == ["Untested", word]
    assert device["fault"] is device["obstacle"] is None


def test_a_channel_is_good_only_once_it_has_answered_its_muscle(visit):
    feed, rng, starts_s = Feed(visit), np.random.default_rng(2), iter(np.arange(999) / 10)

    def words(batches, volts):
        for _ in range(batches):
            quiet, signal = rng.normal(0, 0.02, 100), rng.normal(0, volts, 100)
            live, ticks = batch(visit.rig, next(starts_s), emg_biceps=signal, emg_triceps=quiet)
            feed.push(live.samples, ticks)
        return feed.frame.device["quality"]

    assert words(300, 0.02) == ["Untested"] * 2
    words(1, 0.3)  # a knock on the cable
    assert words(20, 0.02) == ["Untested"] * 2
    assert words(10, 0.06) == ["Good", "Untested"]
    assert feed.frame.device["own_effort"] > 0.8
    assert words(20, 0.02) == ["Good", "Untested"]
    assert words(10, 0)[0] == "Flat"
    assert words(20, 0.02)[0] == "Untested"


def test_the_page_says_when_the_range_was_passed(visit):
    feed, ends = Feed(visit), {"min_deg": 40, "max_deg": 110}
    for start_s, joint_deg, said in (0, 60, False), (1, 7, True), (2, 60, True), (20, 60, False):
        live, ticks = batch(visit.rig, start_s, State.ACTIVE, joint_deg=joint_deg, **ends)
        feed.push(live.samples, ticks)
        words = "The limb went to 7°, past its limit of 40°."
        assert feed.frame.device["passed"] == (words if said else None)


def test_faults_and_repetitions_come_from_the_ticks(visit, server, client):
    swings = 50 - 40 * np.cos(2 * np.pi * np.arange(3000) / 1000)
    server.watch(*batch(visit.rig, 0, State.DISARMED, seconds=3, joint_deg=swings))
    server.watch(*batch(visit.rig, 3, State.ACTIVE, seconds=3, joint_deg=swings))
    found = {"obstacle": FAULTS.index(Fault.HUM), "obstacle_detail": 1, "joint_deg": np.nan}
    server.watch(*batch(visit.rig, 6, State.FAULT, Fault.RAILED, **found))
    state = client.state()
    assert state["device"]["repetitions"] == 3
    assert state["device"]["fault"].startswith("biceps: pinned")
    assert state["device"]["obstacle"].startswith("cannot arm: triceps: swamped")
    assert state["device"]["quality"] == ["Untested", "Mains hum"]
    assert state["device"]["plain_fault"].startswith("Biceps: the signal is bad. Press")
    assert state["points"][-1]["joint_deg"] is None
