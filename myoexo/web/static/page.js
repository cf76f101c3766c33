// The state, the guide and the buttons. Nothing here arms but a tap on Arm.

import { $, capital, element, say, write } from "./dom.js";
import { Refusal, ask, sleep } from "./link.js";
import { drawLive, showQuality } from "./live.js";

const LOST_MS = 700, POLL_MS = 100, STALE_S = 0.7, POINTS = 260;
const DRAW_MS = matchMedia("(prefers-reduced-motion)").matches ? 200 : 40;
const LOST = "Nothing here is up to date, and STOP may not get through. Use the physical stop button. " +
  "If this page armed the device, it pauses by itself.";
const STATES = { disarmed: "Paused", arming: "Starting…", active: "Assisting", fault: "Stopped by a fault" };
const PHASES = { setup: "Setting up", calibration: "Calibrating", fitting: "Working…", verdict: "Calibration result", ended: "Session ended" };
const STRIDES = { assistance: 0.1, min_deg: 5, max_deg: 5 };

let state = null, points = [], heardAt = performance.now(), refusal = null;
let message = { text: "", until: 0 }, wanted = { until: 0 }, doubted = { until: 0 };
let shownVerdict = "", report = null, reportAsked = false, closed = false, awake = null;

const ended = () => state?.visit.phase === "ended";
const lost = () => performance.now() - heardAt > LOST_MS;
const stepName = (name) => capital(name.replaceAll("-", " "));

function tell(text, ms = 5000) {
  message = { text, until: performance.now() + ms };
}

function failed(error) {
  tell(error instanceof Refusal ? error.message : "That did not get through. Check the connection.");
}

function act(action, values = {}) {
  tell("");
  return ask("act", { method: "POST", body: { action, seen_s: state.now_s, ...values } }).catch(failed);
}

// What cannot be undone takes a second tap. A dialog would cover the stop button.
const inDoubt = (action) => doubted.action === action && performance.now() < doubted.until;

function actIfSure(action) {
  if (inDoubt(action)) act(action);
  else doubted = { action, until: performance.now() + 4000 };
  show();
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
        state = await (await ask("state", { query: { after: state?.count ?? 0 } })).json();
        points = [...points, ...state.points].slice(-POINTS);
        [heardAt, refusal] = [performance.now(), null];
      } catch (error) {
        refusal = error instanceof Refusal ? error.message : null;
      }
      show();
    }
    await sleep(began + (refusal || report ? 5 : 1) * POLL_MS - performance.now());
  }
}

function showLink() {
  const gone = lost() && !ended();
  say("lost", gone && (refusal ?? LOST));
  if (gone) {
    document.body.dataset.state = "lost";
    write($("state"), state ? "Connection lost" : "Not connected");
  }
  $("guide").inert = $("settings").inert = $("steps").inert = gone;
  return !gone;
}

function show() {
  if (!showLink() || !state) return;
  const { visit, device } = state, { phase } = visit, can = (action) => visit.actions.includes(action);
  const recording = ["setup", "calibration", "therapy"].includes(phase);
  const fresh = recording && device !== null && state.age_s < STALE_S;
  const holding = phase === "calibration" && device?.state === "active";
  const motor = fresh && (phase === "therapy" || device.state !== "disarmed");
  document.body.dataset.state = fresh ? device.state : recording ? "waiting" : phase;
  write($("state"), recording && !fresh ? "Waiting for the device"
    : !motor ? PHASES[phase] : holding ? "Calibrating, motor on" : STATES[device.state]);
  $("count").hidden = phase !== "therapy" || !device;
  write($("repetitions"), String(device?.repetitions ?? 0));

  const obstacle = fresh && can("arm") && device.obstacle;
  const problem = (fresh && device.fault) || visit.error;
  if (problem && $("problem").hidden) document.querySelector("main").scrollTop = 0;
  say("problem", problem);
  say("notice", (performance.now() < message.until && message.text) || (recording && state.notice));
  say("instruction", obstacle && device.fault_lasts ? "Put that right, then arm." : obstacle || visit.instruction);
  $("progress").hidden = visit.progress === null;
  $("progress").value = visit.progress ?? 0;

  const place = visit.steps.findIndex(({ name }) => name === visit.step);
  const left = visit.seconds_left === null ? "" : ` · ${Math.ceil(visit.seconds_left)} s left`;
  say("step", place >= 0 && `Step ${place + 1} of ${visit.steps.length}: ${stepName(visit.step)}${left}`);
  const bad = visit.steps[place]?.status === "bad" && Boolean(visit.error);
  const armable = can("arm") || can("pause");
  const offered = {
    calibrate: can("calibrate"), accept: can("accept"), end: can("end"), arm: armable, pause: armable,
    next: phase === "calibration" && !bad, again: bad, skip: bad,
    print: report, save: report, close: ended() && !closed,
  };
  for (const [id, shown] of Object.entries(offered)) $(id).hidden = !shown;
  // Arm and Pause keep their places, so that a double tap on one never lands on the other.
  $("arm").disabled = !fresh || !can("arm") || Boolean(obstacle);
  $("pause").disabled = !can("pause");
  $("next").disabled = $("skip").disabled = !can("next");
  $("again").disabled = !can("repeat");
  $("calibrate").className = phase === "setup" ? "go" : "";
  write($("calibrate"), phase === "setup" ? "Calibrate" : inDoubt("calibrate") ? "Tap again" : "Start over");
  write($("end"), inDoubt("end") ? "Tap again to end" : "End session");

  for (const section of document.querySelectorAll(".live")) section.hidden = !recording || !device;
  if (device) showQuality(state);
  showSettings(can("adjust") && device);
  showSteps(visit, can("repeat"));
  showVerdict(phase === "verdict" && visit.verdict);
  if (ended()) showReport();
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
  for (const name in STRIDES) {
    const [, less, output, more] = $(name).children, [low, high] = bounds(name), value = device[name];
    write(output, name === "assistance" ? `${Math.round(100 * value)} %` : `${Math.round(value)}°`);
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
  say("verdict-text", verdict.text);
  $("verdict-text").className = verdict.poor ? "bad" : "";
  $("verdict-notes").replaceChildren(...verdict.notes.map((note) => element("li", note)));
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

// Once it is here, the report needs the server no more.
async function showReport() {
  if (reportAsked || lost()) return;
  reportAsked = true;
  tell("The report is being made…", Infinity);
  try {
    report = await (await ask("report", { patience: 300_000 })).text();
    Object.assign($("report"), { srcdoc: report, hidden: false });
    tell("");
  } catch (error) {
    reportAsked = error instanceof Refusal;
    tell(reportAsked ? error.message : "The report did not arrive. `myoexo report` makes it from the session's folder.", Infinity);
  }
  show();
}

function fitReport() {
  const sheet = $("report").contentDocument?.documentElement;
  if (sheet) $("report").style.height = `${sheet.offsetHeight + 20}px`;
}

// The stop is sent as the finger lands. Space stops here as it does in the terminal.
$("stop").onpointerdown = $("stop").onclick = $("pause").onclick = stop;
addEventListener("keydown", (event) => {
  if (![" ", "Escape"].includes(event.key) || ended()) return;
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
$("end").onclick = () => actIfSure("end");
$("calibrate").onclick = () => (state.visit.phase === "setup" ? act : actIfSure)("calibrate");
for (const name in STRIDES) {
  const [, less, , more] = $(name).children;
  [less.onclick, more.onclick] = [() => nudge(name, -1), () => nudge(name, 1)];
}
$("print").onclick = () => $("report").contentWindow.print();
$("save").onclick = () => {
  const href = URL.createObjectURL(new Blob([report], { type: "text/html" }));
  Object.assign(element("a"), { href, download: "myoexo-report.html" }).click();
};
$("close").onclick = async () => {
  closed = true;
  await act("close");
  tell(report ? "Finished. The report stays here until you close this page." : "Finished.", Infinity);
  show();
};
$("report").onload = fitReport;
addEventListener("resize", fitReport);

setInterval(() => {
  if (!showLink() || document.hidden || !state?.device || $("limbs").hidden) return;
  drawLive(state, points, Math.min(STALE_S, state.age_s + (performance.now() - heardAt) / 1000));
}, DRAW_MS);
poll();
