// Where each electrode goes. The places are SENIAM's (Hermens et al. 1999), where it gives one.

import { $, capital, element } from "./dom.js";
import { BLUE, ORANGE, stroke, surface } from "./draw.js";

// The view, the distance out from the body's middle, the height, and the place in words.
const PLACES = {
  biceps: ["front", 22.5, 37, "front of the upper arm, a third of the way up from the elbow's crease"],
  triceps: ["back", 21, 32, "back of the upper arm, halfway from shoulder to elbow"],
  rectus_femoris: ["front", 8, 70, "front of the thigh, halfway from hip bone to kneecap"],
  vastus_lateralis: ["front", 14, 77, "outer thigh, two thirds of the way from hip bone to kneecap"],
  vastus_medialis: ["front", 5, 82, "inner thigh, just above the kneecap"],
  biceps_femoris: ["back", 13, 75, "back of the thigh, halfway down, on the outer side"],
  semitendinosus: ["back", 5, 74, "back of the thigh, halfway down, on the inner side"],
  semimembranosus: ["back", 5.5, 83, "back of the thigh, low on the inner side"],
  gastrocnemius_medialis: ["back", 5.5, 98, "the inner bulge of the calf"],
  gastrocnemius_lateralis: ["back", 13.5, 98, "outer calf, a third of the way down"],
};
const LIMBS = { elbow: [[17, 22], [24, 44], [28, 63]], knee: [[8, 58], [9.5, 89], [10, 116]] };
const WIDTHS = { elbow: 9, knee: 13 }, SHOWN = { elbow: [-9, 80], knee: [42, 126] };
const PALE = { [BLUE]: "#a9cbea", [ORANGE]: "#f1c3a0" }, BODY = "#d5dce2";

// Without a known side, the impaired limb is drawn on the right.
const sideOf = (impaired, side) => ((side ?? "right") === "right") === impaired ? "right" : "left";

function limbName({ joint }, side, impaired) {
  const part = joint === "elbow" ? "arm" : "leg", which = impaired ? "impaired" : "healthy";
  return side ? `${sideOf(impaired, side)} ${part} (${which})` : `${which} ${part}`;
}

function person(pen, rig, side, view) {
  const toward = (limbSide) => ((limbSide === "left") === (view === "front") ? 1 : -1);
  stroke(pen, [[0, 8], [0, 8.1]], BODY, 15);
  stroke(pen, [[0, 30], [0, 50]], BODY, 27);
  for (const impaired of [true, false]) {
    const way = toward(sideOf(impaired, side)), worn = rig.electrodes.some((each) => each.impaired === impaired);
    for (const joint in LIMBS) {
      const colour = joint === rig.joint && worn ? PALE[impaired ? ORANGE : BLUE] : BODY;
      const places = LIMBS[joint].map(([x, y]) => [way * x, y]);
      stroke(pen, places, colour, WIDTHS[joint]);
      stroke(pen, [places[1], [places[1][0], places[1][1] + 0.01]], "#fff", 2);
    }
  }
  const top = SHOWN[rig.joint][0];
  pen.clearRect(-40, top - 50, 80, 58);
  Object.assign(pen, { font: "600 5px system-ui", textAlign: "center", textBaseline: "middle", fillStyle: "#16202a" });
  pen.fillText(capital(view), 0, top + 3.5);
  if (side) for (const each of ["left", "right"]) pen.fillText(each[0].toUpperCase(), 26 * toward(each), top + 3.5);
  rig.electrodes.forEach(({ muscle, impaired }, n) => {
    const [seen, out, y] = PLACES[muscle] ?? [], x = out * toward(sideOf(impaired, side));
    if (seen !== view) return;
    stroke(pen, [[x, y], [x, y + 0.01]], impaired ? ORANGE : BLUE, 7);
    pen.fillStyle = "#fff";
    pen.fillText(n + 1, x, y + 0.3);
  });
}

let listed = "";

export function showElectrodes({ rig, visit: { side } }) {
  const { pen, width, height } = surface($("placing")), [top, bottom] = SHOWN[rig.joint];
  const scale = Math.min(width / 140, height / (bottom - top));
  ["front", "back"].forEach((view, n) => {
    pen.save();
    pen.translate(width / 2 + (n - 0.5) * 70 * scale, -top * scale);
    pen.scale(scale, scale);
    pen.beginPath();
    pen.rect(-35, top, 70, bottom - top);
    pen.clip();
    person(pen, rig, side, view);
    pen.restore();
  });
  if (listed === (listed = JSON.stringify([rig, side]))) return;
  const limbs = [...new Set(rig.electrodes.map(({ impaired }) => limbName(rig, side, impaired)))];
  $("placing-title").textContent = `Electrodes go on the ${limbs.join(" and the ")}`;
  $("places").replaceChildren(...rig.electrodes.map(({ muscle, impaired }) => {
    const limb = limbs.length > 1 ? `, ${limbName(rig, side, impaired)}` : "";
    return element("li", `${capital(muscle.replaceAll("_", " "))}${limb}: ${PLACES[muscle]?.[3] ?? "the middle of the muscle"}`);
  }));
  $("goniometer").textContent = rig.goniometer ? `The angle sensor goes on the ${limbName(rig, side, !rig.mirrors)}.` : "";
}
