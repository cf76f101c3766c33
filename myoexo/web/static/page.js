// The state, the guide and the buttons. Nothing here arms but a tap on Start.

import { helpOf, keepNote, leaveClinic, order, showClinic } from "./clinic.js";
import { $, capital, counted, element, failed, inDoubt, say, sure, tell, told, write } from "./dom.js";
import { showElectrodes } from "./electrodes.js";
import { Refusal, Unpaired, ask, pair, scannedCode, sleep } from "./link.js";
import { drawLive, showQuality } from "./live.js";
import { dropReport, fetchReport, hasReport } from "./report.js";
import { forWearer, showWearer } from "./wearer.js";

const LOST_MS = 700, POLL_MS = 100, STALE_S = 0.7, POINTS = 260;
const DRAW_MS = matchMedia("(prefers-reduced-motion)").matches ? 200 : 40;
const LOST = "Nothing here is up to date, and STOP may not get through. Use the physical stop button. " +
  "If this page started the device, it pauses by itself.";
const FAILED = "The device or the disk failed, and the motor is off. Check the cables and the power, then try again.";
const UNHOMED = "The homing did not finish, so the brace is not homed. Try again.";
const HANDOVER = "Be ready to take the limb's weight: the device sets it down as the session ends.";
const STATES = {
  disarmed: "Paused", arming: "Starting…", measuring: "Measuring the limb", active: "Assisting", adrift: "Not following",
  fault: "Stopped by a fault",
};
const PHASES = {
  starting: "Starting…", setup: "Electrodes", calibration: "Calibrating", fitting: "Working…", verdict: "Calibration result",
  assessment: "Assessing", homing: "Homing", reporting: "Working…", ended: "Session ended",
};
const STRIDES = { assistance: 0.1, min_deg: 5, max_deg: 5 };

let state = null, points = [], heardAt = performance.now(), refusal = null, wanted = { until: 0 };
let shownVerdict = "", reportAsked = false, closed = false, awake = null;

const ended = () => state?.visit.phase === "ended";
const over = () => ended() && !state.clinic;
const lost = () => performance.now() - heardAt > LOST_MS;
const stepName = (name) => capital(name.replaceAll("-", " "));

function act(action, values = {}) {
  tell("");
  return ask("act", { body: { action, seen_s: state.now_s, ...values } }).catch(failed);
}

async function stop() {
  for (let attempt = 0; attempt < 5; attempt++) {
    try {
      return await ask("stop", { method: "POST", patience: 1000 });
    } catch {
      tell("STOP did not get through. Use the physical stop button.");
      await sleep(100);
    }
  }
}

// Asking is also the sign of life. A page that nobody can see gives none.
async function poll() {
  while (!closed) {
    const began = performance.now();
    if (!document.hidden) {
      try {
        take(await (await ask("state", { query: { after: state?.count ?? 0 } })).json());
      } catch (error) {
        refusal = error instanceof Refusal ? error : null;
        const code = refusal instanceof Unpaired && scannedCode();
        if (code) await pair(code, "Tablet").then(() => (refusal = null), failed);
      }
      show();
    }
    await sleep(began + (refusal || over() ? 5 : 1) * POLL_MS - performance.now());
  }
}

function take(next) {
  if (next.visit.number !== state?.visit.number) {
    [points, reportAsked, $("note").value] = [[], false, ""];
    leaveClinic(); // what it showed may be out of date
  }
  points = [...points, ...next.points].slice(-POINTS);
  [state, heardAt, refusal] = [next, performance.now(), null];
}

// A page that was revoked forgets what it showed.
function showPairing() {
  const unpaired = refusal instanceof Unpaired;
  if (unpaired && state) {
    state = null;
    location.reload();
  }
  $("pairing").hidden = !unpaired;
  if (!unpaired) return false;
  document.body.dataset.state = "unpaired";
  write($("state"), "Pair this tablet");
  say("lost", "");
  say("notice", told());
  return true;
}

function showLink() {
  if (showPairing()) return false;
  const gone = lost() && !over();
  say("lost", gone && (refusal?.message ?? LOST));
  if (gone) {
    document.body.dataset.state = "lost";
    write($("state"), state ? "Connection lost" : "Not connected");
  }
  $("guide").inert = gone;
  $("settings").inert = $("steps").inert = gone || state?.in_control === false;
  return !gone;
}

function showHeader(fresh, recording) {
  const { visit, device } = state, { phase, exercise } = visit;
  const motor = fresh && (phase === "therapy" || device.state !== "disarmed");
  const holding = phase === "calibration" && device?.state === "active";
  const between = phase === "choosing" ? showClinic(state) : leaveClinic();
  const doing = fresh && (device.not_following ? "adrift" : device.state);
  document.body.dataset.state = fresh ? doing : recording ? "waiting" : phase;
  write($("state"), between?.title ?? (recording && !fresh ? "Waiting for the device"
    : !motor ? PHASES[phase] : holding ? "Calibrating, motor on" : STATES[doing]));
  const [id, side] = between ? [between.wearer?.id, between.wearer?.side] : [visit.wearer, visit.side];
  $("who").hidden = !id;
  write($("who").firstChild, id ?? "");
  write($("who").lastChild, side ? ` · ${side} side` : "");
  $("count").hidden = phase !== "therapy" || !device;
  const count = exercise?.count ?? device?.repetitions ?? 0;
  write($("repetitions"), String(count));
  write($("count").lastChild, exercise ? ` of ${exercise.repetitions} · set ${exercise.set} of ${exercise.sets}`
    : counted(count, "repetition").replace(/^\d+/, ""));
}

function showWords(fresh, obstacle) {
  const { visit, device } = state, { exercise } = visit, fault = fresh && device.fault;
  const failure = visit.failure || (ended() && visit.error);
  const problem = fault ? device.plain_fault ?? fault : visit.failed_homing ? UNHOMED : failure ? FAILED : visit.error;
  if (problem && $("problem").hidden) document.querySelector("main").scrollTop = 0;
  say("alarm", fresh && device.alarm);
  say("problem", problem);
  say("details-text", fault || failure || obstacle);
  $("details").hidden = $("details-text").hidden;
  const setsDown = fresh && inDoubt("end") && device.has_limb && !state.rig.self_locking;
  say("notice", (setsDown && HANDOVER) || told() || (fresh && (device.not_following || device.passed || state.notice)));
  say("reach", fresh && device.reach);
  say("motor", fresh && device.motor);
  const rest = exercise?.rest_left_s > 0 ? ` ${Math.ceil(exercise.rest_left_s)} s left.` : "";
  const reached = ["rest", "done"].includes(exercise?.stage) ? ` ${exercise.reached} of ${exercise.count} reached the target.` : "";
  const waits = obstacle && (device.fault_lasts ? "Put that right, then start again." : device.plain_obstacle);
  const words = exercise?.words ? exercise.words + rest + reached : visit.instruction;
  say("instruction", (fresh && device.handover) || (!rest && waits) || words);
  $("progress").hidden = visit.progress === null;
  $("progress").value = visit.progress ?? 0;
}

function show() {
  if (!showLink() || !state) return;
  const { visit, device } = state, { phase } = visit, mine = state.in_control !== false;
  const can = (action) => visit.actions.includes(action);
  const recording = ["setup", "calibration", "therapy", "assessment"].includes(phase);
  const fresh = recording && device !== null && state.age_s < STALE_S;
  const obstacle = fresh && can("arm") && device.obstacle;
  showHeader(fresh, recording);
  showWords(fresh, obstacle);

  const place = visit.steps.findIndex(({ name }) => name === visit.step);
  const left = visit.seconds_left === null ? "" : ` · ${Math.ceil(visit.seconds_left)} s left`;
  say("step", place >= 0 && `Step ${place + 1} of ${visit.steps.length}: ${stepName(visit.step)}${left}`);
  const bad = visit.steps[place]?.status === "bad" && Boolean(visit.error);
  const armable = can("arm") || can("pause");
  const offered = {
    calibrate: can("calibrate"), accept: can("accept"), end: can("end"), arm: armable, pause: armable,
    next: (phase === "calibration" || can("next")) && !bad, again: bad, skip: bad, close: ended() && !closed,
    answering: can("answer"), noting: ended() && visit.folder && state.clinic,
  };
  for (const [id, shown] of Object.entries(offered)) $(id).hidden = !shown || !mine;
  $("onlooker").hidden = mine;
  $("print").hidden = $("save").hidden = !hasReport();
  $("instructions").hidden = phase === "choosing" && !hasReport();
  if (phase === "choosing") say("instruction", "");
  // Start and Pause keep their places, so that a double tap on one never lands on the other.
  $("arm").disabled = (recording && !fresh) || !can("arm") || Boolean(obstacle);
  $("pause").disabled = !can("pause");
  $("next").disabled = $("skip").disabled = !can("next");
  $("again").disabled = !can("repeat");
  $("calibrate").className = phase === "setup" ? "go" : "";
  write($("calibrate"), phase === "setup" ? "Calibrate" : inDoubt("calibrate") ? "Tap again" : "Start over");
  write($("end"), inDoubt("end") ? "Tap again to end" : "End session");

  for (const section of document.querySelectorAll(".live")) section.hidden = !recording || !device;
  if (phase === "setup") $("limbs").hidden = $("traces").hidden = true;
  $("electrodes").hidden = !state.rig.electrodes.length || !(phase === "setup" || (visit.part === "active" && can("next")));
  if (!$("electrodes").hidden) showElectrodes(state);
  if (device) showQuality(state);
  showSettings(can("adjust") && device);
  showSteps(visit, can("repeat"));
  showVerdict(phase === "verdict" && visit.verdict);
  showWearer(state, fresh);
  if (ended() && !reportAsked && (visit.folder || !state.clinic) && !lost()) {
    reportAsked = true;
    fetchReport("report").then(show);
  } else if (!ended() && phase !== "choosing" && hasReport()) dropReport();
}

function bounds(name) {
  const { rig } = state, gap = STRIDES[name];
  if (name === "assistance") return [0, 1];
  return name === "min_deg" ? [rig.min_deg, setting("max_deg") - gap] : [setting("min_deg") + gap, rig.max_deg];
}

// Quick taps build on each other, although the loop has not yet confirmed the last.
const setting = (name) => (performance.now() < wanted.until ? wanted[name] : null) ?? state.device[name];

function nudge(name, way) {
  const [low, high] = bounds(name), stepped = Number((setting(name) + way * STRIDES[name]).toFixed(3));
  const value = Math.min(high, Math.max(low, stepped));
  wanted = { [name]: value, until: performance.now() + 1000 };
  act("adjust", { [name]: value });
}

function showSettings(device) {
  $("settings").hidden = !device;
  if (!device) return;
  const [help, whole] = helpOf(state.rig);
  write($("assistance").firstChild, help);
  for (const name in STRIDES) {
    const [, less, output, more] = $(name).children, [low, high] = bounds(name), value = device[name];
    write(output, name === "assistance" ? `${Math.round(whole * value)} %` : `${Math.round(value)}°`);
    [less.disabled, more.disabled] = [value <= low, value >= high];
  }
}

function showSteps({ phase, steps }, repeatable) {
  $("steps").hidden = !["calibration", "verdict"].includes(phase);
  steps.forEach(({ name, status }, n) => {
    const button = $("step-list").children[n] ?? $("step-list").appendChild(element("button"));
    const mark = { good: "✓ ", bad: "✗ " }[status];
    write(button, (mark ?? "") + stepName(name));
    Object.assign(button, { className: status, disabled: !repeatable || !mark });
    button.onclick = () => act("repeat", { step: name });
  });
}

async function showVerdict(verdict) {
  $("verdict").hidden = !verdict;
  if (shownVerdict === (shownVerdict = JSON.stringify(verdict)) || !verdict) return;
  say("verdict-text", verdict.plain);
  $("verdict-text").className = verdict.poor ? "bad" : "";
  $("verdict-notes").replaceChildren(...[verdict.text, ...verdict.notes].map((note) => element("li", note)));
  $("plot").hidden = true;
  if (!verdict.plot) return;
  try {
    const picture = await (await ask("plot", { patience: 20_000 })).blob();
    URL.revokeObjectURL($("plot").src);
    Object.assign($("plot"), { src: URL.createObjectURL(picture), hidden: false });
  } catch (error) {
    failed(error);
  }
}

// The stop is sent as the finger lands. Space stops here as it does in the terminal.
$("stop").onpointerdown = $("stop").onclick = $("pause").onclick = stop;
addEventListener("keydown", (event) => {
  if (![" ", "Escape"].includes(event.key) || !state || ended() || state.visit.phase === "choosing") return;
  event.preventDefault();
  document.activeElement.blur();
  stop();
});
for (const id of ["next", "accept"]) $(id).onclick = () => act(id);
$("skip").onclick = () => act("next");
$("again").onclick = () => act("repeat", { step: state.visit.step });
$("arm").onclick = async () => {
  act("arm");
  if (!awake || awake.released) awake = await navigator.wakeLock?.request("screen").catch(() => null);
};
$("end").onclick = () => (sure("end") ? act("end") : show());
$("calibrate").onclick = () => (state.visit.phase === "setup" || sure("calibrate") ? act("calibrate") : show());
for (const name in STRIDES) {
  const [, less, , more] = $(name).children;
  [less.onclick, more.onclick] = [() => nudge(name, -1), () => nudge(name, 1)];
}
$("close").onclick = async () => {
  closed = !state.clinic;
  await act("close");
  if (closed) tell(hasReport() ? "Finished. The report stays here until you close this page." : "Finished.", Infinity);
  show();
};
$("note").onchange = () => keepNote(state.visit.wearer, state.visit.name, $("note").value);
$("take").onclick = () => order("take-control").catch(failed);
$("answering").onsubmit = (event) => {
  event.preventDefault();
  act("answer", { angle_deg: $("answer").valueAsNumber });
};
$("pairing").onsubmit = (event) => {
  event.preventDefault();
  pair($("typed-code").value, $("tablet-name").value || "Tablet").then(() => tell(""), failed);
};

setInterval(() => {
  if (!showLink() || document.hidden || !state?.device || $("signals").hidden) return;
  drawLive(state, points, Math.min(STALE_S, state.age_s + (performance.now() - heardAt) / 1000), forWearer());
}, DRAW_MS);
poll();
