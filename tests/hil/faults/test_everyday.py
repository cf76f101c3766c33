"""The bodies and prescriptions that the campaign draws."""

import numpy as np
import pytest

from myoexo.hil.cases import everyday
from myoexo.rig.rig_file import template, template_names


def drawn(rig, count):
    rng = np.random.default_rng(0)
    bodies = [everyday.random_body(rig, rng) for _ in range(count)]
    return [(body, everyday.random_prescription(rig, body, rng)) for body in bodies]


@pytest.mark.parametrize("name", template_names())
def test_every_prescription_suits_its_rig(name):
    rig = template(name)
    for _, plan in drawn(rig, 50):
        plan.applied_to(rig)
        assert plan.max_deg - plan.min_deg >= 15 - 1e-9


def test_bodies_range_from_a_child_to_a_large_adult_who_sits_or_lies():
    arms, legs = (drawn(template(name), 300) for name in ("elbow", "knee-proportional"))
    for cases, light_nm, heavy_nm in (arms, 1.1, 5), (legs, 4, 18):
        weights_nm = [body.weight_nm for body, _ in cases]
        assert min(weights_nm) < light_nm < heavy_nm < max(weights_nm)
    assert min(body.hanging_deg for body, _ in arms) < -85
    assert all(70 < body.hanging_deg < 110 for body, _ in legs), "the drive's arming window"
    assert all(plan.min_deg > 30 for body, plan in legs if body.weight_nm > 15)
