// The moving part of the page: limbs, traces and muscles.

import { $, capital, element, write } from "./dom.js";
import { BLUE, GREY, ORANGE, TARGET, chart, limb, valueAt } from "./draw.js";
import { drawWearer } from "./wearer.js";

const GREEN = "#0b6e3c";
const BEHIND_S = 0.15; // points come in batches, so a smooth limb must run this far behind
const QUIETEST = 0.005; // of the converter's scale: resting noise is not blown up to fill a trace

export function showQuality({ rig, device }) {
  const list = $("muscles");
  if (list.dataset.key !== rig.muscles.join()) {
    list.dataset.key = rig.muscles.join();
    list.replaceChildren();
    list.style.setProperty("--muscles", rig.muscles.length);
    list.style.setProperty("--letters", Math.max(...rig.muscles.map((name) => name.length)));
    for (const name of rig.muscles) {
      const row = list.appendChild(element("div"));
      row.append(element("span", capital(name)), element("canvas"), element("b"));
    }
  }
  device.quality.slice(0, rig.muscles.length).forEach((word, n) => {
    const badge = list.children[n].lastChild;
    write(badge, word);
    badge.className = { Good: "good", Untested: "untested" }[word] ?? "";
  });
}

function titled(id, title, { lines, ...axes }) {
  const [heading, canvas] = $(id).children, named = lines.filter(({ line }) => line.some(([, v]) => v !== null));
  const key = title + named.map(({ name }) => name);
  if (heading.dataset.key !== key) {
    heading.dataset.key = key;
    heading.replaceChildren(title, ...named.map(({ name, colour, dot }) => {
      const label = element("span", `●\u00a0${name}`);
      label.style.color = dot ?? colour;
      return label;
    }));
  }
  chart(canvas, { lines, ...axes });
}

function figure(id, joint, name, line, colour, target) {
  const [canvas, caption] = $(id).children, angle = valueAt(line, -BEHIND_S);
  limb(canvas, joint, angle, colour, target);
  write(caption, angle === null ? `${name}: no angle yet` : `${name} ${Math.round(angle)}°`);
}

// `since` is how long ago, in seconds, the newest tick was.
export function drawLive(state, points, since, forWearer) {
  const { rig, device, visit } = state;
  const now = device.time_s + since, { target } = device, part = rig.joint === "elbow" ? "arm" : "leg";
  const line = (pick) => points.map((point) => [point.time_s - now, pick(point)]);
  const [joint, measured, estimate, help, effort] =
    ["joint_deg", "reference_deg", "estimate", "help_nm", "effort"].map((key) => line((point) => point[key]));
  if (forWearer) return drawWearer(state, joint, rig.measured ? measured : estimate);
  const course = target?.values.map((value, n) => [target.offsets_s[n] - (target.running ? since : 0), value]);

  $("leader").hidden = !rig.mirrors;
  if (rig.mirrors) {
    const aim = target?.angle ? valueAt(course, 0) : null;
    figure("leader", rig.joint, `Healthy ${part}`, rig.measured ? measured : estimate, BLUE, aim);
  }
  figure("wearer", rig.joint, `Assisted ${part}`, joint, ORANGE, visit.exercise?.target_deg ?? null);

  const degrees = (low, high) => ({ low, high, marks: [low, (low + high) / 2, high].map((v) => [v, `${Math.round(v)}°`]) });
  $("torques").hidden = rig.mirrors || visit.phase !== "therapy" || (rig.carries && !estimate.some(([, v]) => v !== null));
  if (target) {
    const axes = target.angle ? degrees(0, 120) : { low: -0.1, high: 1.3, marks: [[0, "Relax"], [1, "Work"]] };
    titled("angles", "Follow the target", { ...axes, from: -4, to: 5, lines: [
      { name: "Target", line: course, colour: TARGET, thickness: 14, dot: GREEN },
      { name: "Wearer", line: target.angle ? measured : effort, colour: BLUE, thickness: 4 },
    ] });
  } else {
    titled("angles", "Angle", { ...degrees(rig.min_deg, rig.max_deg), lines: [
      { name: "From muscles", line: rig.mirrors ? estimate : [], colour: GREY, thickness: 2 },
      { name: "Healthy", line: measured, colour: BLUE },
      { name: "Assisted", line: joint, colour: ORANGE },
    ] });
  }
  if (!$("torques").hidden && rig.carries) {
    const marks = [[-1, "Straighten"], [0, "Rest"], [1, "Bend"]];
    titled("torques", "Effort", { low: -1, high: 1, marks, lines: [{ name: "Wearer", line: estimate, colour: BLUE }] });
  } else if (!$("torques").hidden) {
    const most = Math.ceil(Math.max(rig.torque_nm, ...estimate.map(([, v]) => Math.abs(v))) / 5) * 5;
    titled("torques", "Torque, N·m", { low: -most, high: most, marks: [-most, 0, most].map((v) => [v, v]), lines: [
      { name: "Wearer", line: estimate, colour: BLUE },
      { name: "Help", line: help, colour: ORANGE },
    ] });
  }
  [...$("muscles").children].forEach((row, n) => {
    const emg = line((point) => point.emg[n]), high = Math.max(QUIETEST, ...emg.map(([, v]) => v));
    chart(row.children[1], { low: 0, high, lines: [{ line: emg, colour: BLUE, thickness: 1.5 }] });
  });
}
