// The wearer's view: one sentence, one limb, one bar and one number.

import { $, counted, say, write } from "./dom.js";
import { BLUE, ORANGE, limb, valueAt } from "./draw.js";

const HZ = { repetition: 660, hold: 880, rest: 440, done: 520, ready: 780 };
let sound = null, heard = {};

export const forWearer = () => document.body.classList.contains("for-wearer");

function choose(wanted) {
  document.body.classList.toggle("for-wearer", wanted);
  sessionStorage.setItem("for-wearer", wanted ? "yes" : "");
  write($("view"), wanted ? "Therapist's view" : "Wearer's view");
}

function chime(hz) {
  const [tone, gain] = [sound.createOscillator(), sound.createGain()], now = sound.currentTime;
  tone.frequency.value = hz;
  gain.gain.setValueAtTime(0.2, now);
  gain.gain.exponentialRampToValueAtTime(0.001, now + 0.5);
  tone.connect(gain).connect(sound.destination);
  tone.start();
  tone.stop(now + 0.5);
}

function listen(count, exercise) {
  const stage = exercise?.rest_left_s === 0 ? "ready" : exercise?.stage;
  const event = stage !== heard.stage && HZ[stage] ? stage : count > heard.count && "repetition";
  if (sound && event) chime(HZ[event]);
  heard = { count, stage };
}

function words({ visit, device }, fresh) {
  if (fresh && device.alarm) return "Relax if you can, and call for help.";
  if (fresh && device.handover) return device.handover;
  if (fresh && device.state === "fault") return "The device has stopped. Stay relaxed.";
  if (fresh && device.state === "measuring") return "Stay loose. The device is measuring your limb.";
  if (fresh && device.not_following) return "The device is not following you. Relax.";
  if (visit.exercise?.words) return visit.exercise.words;
  if (["calibration", "assessment"].includes(visit.phase)) return visit.instruction;
  if (visit.phase === "therapy" && fresh && !device.measured) return "Stay loose. The device will move your limb to measure it.";
  if (visit.phase === "therapy") return fresh && device.state === "active" ? "Move at your own pace." : "Stay relaxed.";
  return ["reporting", "ended"].includes(visit.phase) ? "That is all for today." : "Please wait.";
}

export function showWearer(state, fresh) {
  const { visit, device } = state, { exercise } = visit, treats = fresh && visit.phase === "therapy";
  const count = exercise?.count ?? device?.repetitions ?? 0, left = Math.ceil(exercise?.rest_left_s ?? 0);
  listen(count, exercise);
  say("cue", words(state, fresh));
  say("aside", fresh && (device.motor || device.not_following || device.reach));
  $("picture").hidden = $("efforts").hidden = !fresh;
  const clock = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  say("tally", treats && (left ? clock : exercise ? `${count} of ${exercise.repetitions}` : String(count)));
  say("sets", treats && (exercise ? `Set ${exercise.set} of ${exercise.sets}` : counted(count, "repetition")));
  $("effort").value = visit.effort ?? device?.own_effort ?? 0;
  $("asked").hidden = visit.target_effort == null;
  $("asked-effort").value = visit.target_effort ?? 0;
}

export function drawWearer({ rig, visit }, joint, leading) {
  const { exercise } = visit, leads = rig.mirrors && visit.phase !== "therapy";
  const target = exercise?.target_deg ?? visit.target_deg ?? null;
  limb($("picture"), rig.joint, valueAt(leads ? leading : joint, -0.15), leads ? BLUE : ORANGE, target, exercise?.pacer_deg ?? null);
}

$("view").onclick = () => choose(!forWearer());
$("sound").onclick = () => {
  sound = sound ? void sound.close() : new AudioContext();
  $("sound").ariaPressed = String(Boolean(sound));
  write($("sound"), sound ? "Sound on" : "Sound off");
};
choose(Boolean(sessionStorage.getItem("for-wearer")));
