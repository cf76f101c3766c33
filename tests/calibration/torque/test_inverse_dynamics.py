import numpy as np
import pytest

from myoexo import InputError, Recording
from myoexo.calibration.torque.inverse_dynamics import with_reference

HEIGHT, MASS, G, RATE = 1.8, 75.0, 9.81, 200
THIGH, SHANK, FOOT = 0.245 * HEIGHT, 0.246 * HEIGHT, 0.152 * HEIGHT
THIGH_KG, SHANK_KG, FOOT_KG = 0.1 * MASS, 0.0465 * MASS, 0.0145 * MASS
TIME = np.arange(4 * RATE) / RATE
INNER = slice(RATE, -RATE)


def pose(thigh=0.0, shank=0.0, lean=0.0, hip=(0.0, 1.0), ground=(0.0, 0.0), cop=0.0):
    """Segments swing forward from hanging, in radians. The foot is square to the shank."""
    columns, (x, y) = {"hip_x_m": hip[0], "hip_y_m": hip[1]}, hip
    columns |= {"trunk_x_m": x + 0.4 * np.sin(lean), "trunk_y_m": y + 0.4 * np.cos(lean)}
    chain = ("knee", THIGH, thigh), ("ankle", SHANK, shank), ("toe", FOOT, shank + np.pi / 2)
    for name, length, angle in chain:
        x, y = x + length * np.sin(angle), y - length * np.cos(angle)
        columns |= {f"{name}_x_m": x, f"{name}_y_m": y}
    columns |= {"ground_x_n": ground[0], "ground_y_n": ground[1], "cop_x_m": cop}
    return {name: values + 0 * TIME for name, values in columns.items()}


def squat():
    return pose(np.pi / 2, 0, 0.5, (-THIGH, SHANK + 0.05), (-30, 400), 0.08)


def solve(columns, height=HEIGHT, mass=MASS):
    return with_reference(Recording(columns, RATE), height, mass)


def test_a_static_squat_matches_the_lever_rule():
    result = solve(squat())
    foot_nm, legs_kg = FOOT_KG * G * FOOT / 2, FOOT_KG + SHANK_KG + 0.433 * THIGH_KG
    knee_nm = foot_nm - 400 * 0.08 + 30 * (SHANK + 0.05)
    expected = {
        "ankle_nm": 400 * 0.08 - 30 * 0.05 - foot_nm,
        "knee_nm": knee_nm,
        "hip_nm": (400 - legs_kg * G) * THIGH - knee_nm,
        "ankle_deg": 0,
        "knee_deg": 90,
        "hip_deg": 90 + np.degrees(0.5),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(result[name], value, atol=1e-6, err_msg=name)


def test_holding_the_leg_out_takes_knee_extension_and_hip_flexion():
    result = solve(pose(np.pi / 2, np.pi / 2, cop=np.nan))
    knee_nm = G * SHANK * (0.433 * SHANK_KG + FOOT_KG)
    np.testing.assert_allclose(result["knee_nm"], knee_nm, atol=1e-6)
    hip_nm = -knee_nm - G * THIGH * (0.433 * THIGH_KG + SHANK_KG + FOOT_KG)
    np.testing.assert_allclose(result["hip_nm"], hip_nm, atol=1e-6)


@pytest.mark.parametrize("joint", ["knee", "hip"])
@pytest.mark.parametrize("pivot_m", [0.0, 0.1])
def test_a_compound_pendulum_on_a_shaking_pivot(joint, pivot_m):
    # Away from resonance, where the torque itself vanishes.
    omega, above = 2 * np.pi * 0.5, THIGH * (joint == "hip")
    angle, shift = 0.6 * np.sin(omega * TIME), pivot_m * np.cos(omega * TIME)
    # Mass, distance along the leg, distance ahead of it, radius of gyration.
    parts = [(FOOT_KG, above + SHANK, FOOT / 2, 0.475 * FOOT)]
    parts += [(SHANK_KG, above + 0.433 * SHANK, 0, 0.302 * SHANK)]
    parts += [(THIGH_KG, 0.433 * THIGH, 0, 0.323 * THIGH)] * (joint == "hip")
    forward_nm = sum(
        kg * (along**2 + ahead**2 + radius**2) * -(omega**2) * angle
        + kg * G * (along * np.sin(angle) + ahead * np.cos(angle))
        + kg * -(omega**2) * shift * (along * np.cos(angle) - ahead * np.sin(angle))
        for kg, along, ahead, radius in parts
    )
    result = solve(pose(angle if joint == "hip" else 1.2, angle, hip=(shift, 1.0)))
    expected = forward_nm if joint == "knee" else -forward_nm
    error = (result[f"{joint}_nm"] - expected)[INNER]
    assert np.abs(error).max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("seed", range(3))
def test_heading_and_origin_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    columns, moved = squat(), {}
    columns["ground_y_n"] += 100 * np.sin(rng.uniform(1, 5) * TIME)
    across, up = rng.uniform(-5, 5, 2)
    for name, values in (columns | {"cop_y_m": 0 * TIME}).items():
        moved[name] = -values if "_x_" in name else values
        moved[name] = moved[name] + name.endswith("x_m") * across + name.endswith("y_m") * up
    first, second = solve(columns), solve(moved)
    for name in ("ankle_nm", "knee_nm", "hip_nm", "ankle_deg", "knee_deg", "hip_deg"):
        np.testing.assert_allclose(second[name], first[name], atol=1e-5)


def test_a_hidden_marker_spoils_only_its_neighbourhood():
    columns = squat()
    columns["knee_x_m"][400:410] = np.nan
    torque = solve(columns)["knee_nm"]
    assert np.isnan(torque[400:410]).all()
    np.testing.assert_allclose(np.delete(torque, np.s_[350:460]), solve(squat())["knee_nm"][0])


def test_own_channels_are_kept():
    plain = Recording({"emg_vastus_medialis": TIME}, RATE)
    assert with_reference(plain) is plain
    result = solve(squat() | {"knee_deg": TIME})
    assert (result["knee_deg"] == TIME).all()
    assert "own knee_deg" in result.notes[-1]


def scaled(factor, *endings):
    return {name: v * (factor if name.endswith(endings) else 1) for name, v in squat().items()}


@pytest.mark.parametrize(
    ("columns", "body", "message"),
    [
        (scaled(1000, "_m"), (HEIGHT, MASS), "millimetres.*0.001"),
        (scaled(100, "_m"), (HEIGHT, MASS), "centimetres"),
        (scaled(1000, "cop_x_m"), (HEIGHT, MASS), "centre of pressure"),
        (scaled(-1, "_n"), (HEIGHT, MASS), "points down"),
        (scaled(1000, "_n"), (HEIGHT, MASS), "newtons"),
        (scaled(np.nan, "toe_y_m"), (HEIGHT, MASS), "toe_y_m holds no number"),
        (scaled(np.sign(TIME - 2.001), "x_m"), (HEIGHT, MASS), "turns round"),
        ({"hip_x_m": TIME}, (HEIGHT, MASS), "needs hip_y_m, knee_x_m"),
        (squat(), (None, None), "--height.*--mass"),
        (squat(), (180, MASS), "Give metres"),
        (squat(), (HEIGHT, np.nan), "Give kilograms"),
        ({"plate0_n": TIME}, (None, None), "needs plate1_n"),
    ],
)
def test_bad_input_is_named(columns, body, message):
    with pytest.raises(InputError, match=message):
        solve(columns, *body)


@pytest.mark.parametrize("heading", [1, -1])
def test_extension_lifts_the_front_of_the_frame(heading):
    torque = 80 * np.sin(np.pi * TIME / 4) ** 2
    places = {"hip_x_m": -0.42, "knee_x_m": 0.0, "plate0_x_m": -0.1, "plate1_x_m": 0.4}
    columns = {name: 2 + heading * x + 0 * TIME for name, x in places.items()}
    columns |= {"plate0_n": torque / 0.5, "plate1_n": -torque / 0.5}
    result = solve(columns, None, None)
    np.testing.assert_allclose(result["knee_nm"], torque, atol=0.05)
    assert "zeroed" not in " ".join(result.notes)
    columns["plate1_n"] += 50
    assert "not zeroed" in " ".join(solve(columns, None, None).notes)
