"""Damaged rigs, profiles and byte streams. `make fuzz` runs these for much longer."""

import copy
import json
import os
import pickle
import tomllib

import numpy as np
import pytest
import tomli_w

import myoexo
from myoexo.drivers.drives.epos4 import serial_frames
from myoexo.errors import InputError
from myoexo.firmware_bridge import framing, protocol
from myoexo.hil.staging import calibrated
from myoexo.rig.rig_file import load_rig, template, template_names, template_path
from myoexo.rig.wiring import build_controller

ROUNDS = 60 * int(os.environ.get("FUZZ", 1))
ABSURD = [0, -1, 1, 3, 10**12, -(10**12), 1e300, -1e300, 1e-300, 0.5, "", "x", True, [], {}, [1]]


def damaged_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        data[at : at + rng.integers(0, 9)] = rng.bytes(rng.integers(0, 4))
    return bytes(data[: rng.integers(len(data) + 1)] if rng.random() < 0.2 else data)


def damaged_tree(tree, rng):
    """One value replaced by an absurd one, or removed."""
    node = tree = copy.deepcopy(tree)
    while True:
        keys = list(node) if isinstance(node, dict) else range(len(node))
        key = keys[rng.integers(len(keys))]
        if not (node[key] and isinstance(node[key], dict | list)) or rng.random() < 0.1:
            break
        node = node[key]
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = ABSURD[rng.integers(len(ABSURD))]
    return tree


@pytest.mark.parametrize("name", template_names())
def test_a_damaged_rig_is_refused_or_gives_a_controller(name, tmp_path):
    rng, text, path = np.random.default_rng(0), template_path(name).read_bytes(), tmp_path / "rig"
    refused = 0
    for n in range(ROUNDS):
        tree = tomli_w.dumps(damaged_tree(tomllib.loads(text.decode()), rng)).encode()
        path.write_bytes(tree if n % 2 else damaged_bytes(text, rng))
        try:
            build_controller(load_rig(path), None)
        except InputError:
            refused += 1
    assert refused > ROUNDS / 3


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "method", "ahead_ms"),
    [
        ("elbow", "hill", None),
        ("elbow", "auto", None),
        ("knee", "auto", None),
        *(("knee-mirror", method, None) for method in ("polynomial", "lwpr")),
        *(("knee-mirror", method, 50) for method in ("narx", "auto")),
    ],
)
def test_a_damaged_profile_is_refused_or_runs(name, method, ahead_ms, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "profile.json"
    rig = template(name).changed(therapy={"forecast_ms": ahead_ms})
    text, refused = calibrated(rig, method).model_dump_json().encode(), 0
    for n in range(ROUNDS // 2):
        tree = json.dumps(damaged_tree(json.loads(text), rng)).encode()
        path.write_bytes(tree if n % 4 else damaged_bytes(text, rng))
        try:
            profile = myoexo.Profile.load(path)
            build_controller(rig, profile)
            stream = myoexo.stream(profile, 1000)
        except InputError:
            refused += 1
        else:
            block = rng.normal(size=(100, len(stream.inputs)))
            assert stream.push(block).shape == (100, len(stream.outputs))
    assert refused > ROUNDS / 8


@pytest.mark.parametrize(
    ("decoder", "frame"),
    [
        (framing.Decoder, protocol.encode(protocol.Kind.SAMPLE, 5, bytes(range(17)))),
        (serial_frames.Decoder, serial_frames.encode(0, b"\x90" * 8)),
    ],
)
def test_a_decoder_stays_small_and_finds_the_next_good_frame(decoder, frame):
    rng, used = np.random.default_rng(0), decoder()
    for _ in range(10 * ROUNDS):
        noise = damaged_bytes(frame * 3, rng) + bytes([rng.integers(256)]) * rng.integers(900)
        used.feed(noise)
        assert len(pickle.dumps(used)) < 1000
        assert used.feed(b"\0" + frame)[-1:] == decoder().feed(frame)
