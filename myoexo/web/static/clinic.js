// Between visits: the wearers, one's card, limits and progress, and the tablets.

import { $, capital, counted, download, element, failed, inDoubt, say, sure, tell, write } from "./dom.js";
import { ask } from "./link.js";
import { showProgress } from "./progress.js";
import { dropReport, fetchReport } from "./report.js";

const MODES = {
  mirror: "Mirror the healthy limb", assist: "Add to the wearer's effort", passive: "Move the limb passively",
  triggered: "Complete each attempt", proportional: "Move with the effort",
};
const SCREENS = ["list", "card", "form", "history", "past", "tablets"];
const BACK = { card: "list", form: "list", history: "card", past: "history", tablets: "list" };
const PLAN = ["sets", "repetitions", "pace_deg_s", "hold_s", "rest_s", "target_deg"];
const OWN = ["min_deg", "max_deg", "speed_deg_s", "torque_nm"];

let screen = null, offered = null, chosen = null, rig = null;

const get = async (route, query) => (await ask(route, { query, patience: 20_000 })).json();
export const order = (action, values) => ask("clinic", { body: { action, ...values }, patience: 20_000 });
const attempt = (job) => async (event) => {
  event?.preventDefault();
  tell("");
  await job().catch(failed);
};

// Help is a share of the effort where the device adds a torque, and otherwise the movement's size.
export const helpOf = ({ carries, share }) => (carries ? ["Size of movement", 100] : ["Help, of their effort", 100 * share]);

function go(name) {
  screen = name;
  dropReport();
  for (const each of SCREENS) $(each).hidden = each !== name;
  $("back").hidden = !BACK[name];
  document.querySelector("main").scrollTop = 0;
}

async function openList() {
  chosen = null;
  go("list");
  offered = await get("wearers");
  if (offered.problems.length) tell(`A wearer's record is damaged. Add them anew under the same ID. Details: ${offered.problems[0]}`, 20_000);
  listWearers();
}

function listWearers() {
  const sought = $("search").value.toLowerCase();
  $("wearers").replaceChildren(...offered.wearers.filter(({ id }) => id.toLowerCase().includes(sought)).map((each) => {
    const button = element("button", "", { onclick: attempt(() => openCard(each.id)) });
    const seen = each.visits ? `${counted(each.visits, "visit")}, last on ${each.last.slice(0, 10)}` : "No visit yet";
    button.append(element("bdi", each.id), element("small", seen));
    return button;
  }));
}

async function openCard(id) {
  chosen = await get("wearer", { id });
  const { wearer } = chosen, plan = wearer.prescription, [help, whole] = helpOf(rig);
  const facts = {
    "Impaired side": capital(wearer.side),
    Range: `${wearer.min_deg}° to ${wearer.max_deg}°`,
    "Top speed": `${wearer.speed_deg_s}°/s`,
    "Strongest push": `${wearer.torque_nm} N·m`,
    [help]: `${Math.round(whole * wearer.assistance)} %`,
    Therapy: MODES[plan.mode],
    Exercise: `${counted(plan.sets, "set")} of ${plan.repetitions}, with ${plan.rest_s} s of rest`,
    Target: `${plan.target_deg === null ? "End of the range" : `${plan.target_deg}°`}, at ${plan.pace_deg_s}°/s, held for ${plan.hold_s} s`,
  };
  $("facts").replaceChildren(...Object.entries(facts).map(([name, value]) => {
    const fact = element("div");
    fact.append(element("dt", name), element("dd", value));
    return fact;
  }));
  say("warnings", chosen.warnings.join(" "));
  $("assess").hidden = !offered.assesses;
  $("recalibrate").hidden = !chosen.history.length || offered.paced.includes(plan.mode);
  go("card");
}

async function openForm() {
  chosen &&= await get("wearer", { id: chosen.wearer.id });
  const fields = $("form").elements, wearer = chosen?.wearer ?? offered.usual, [help, whole] = helpOf(rig);
  $("form").reset();
  fields.mode.replaceChildren(...offered.modes.map((mode) => element("option", MODES[mode], { value: mode })));
  for (const name of ["id", "side", ...OWN]) fields[name].value = wearer[name] ?? "";
  for (const name of ["mode", ...PLAN]) fields[name].value = wearer.prescription[name] ?? "";
  Object.assign(fields.assistance, { value: Math.round(whole * wearer.assistance), max: whole });
  for (const name of ["min_deg", "max_deg"]) Object.assign(fields[name], { min: rig.min_deg, max: rig.max_deg, placeholder: rig[name] });
  fields.id.readOnly = Boolean(chosen);
  write($("help-name"), `${help} (%)`);
  offerTarget();
  go("form");
}

// Where the device leads, it goes to the end of the range.
function offerTarget() {
  const { mode, target_deg: target } = $("form").elements;
  target.disabled = offered.paced.includes(mode.value);
  if (target.disabled) target.value = "";
}

async function saveForm() {
  const fields = $("form").elements;
  const numbers = (names) => Object.fromEntries(names.map((name) => [name, fields[name].value === "" ? null : Number(fields[name].value)]));
  const wearer = {
    id: fields.id.value, joint: rig.joint, side: fields.side.value, ...numbers(OWN),
    assistance: fields.assistance.value / (helpOf(rig)[1] || 1), prescription: { mode: fields.mode.value, ...numbers(PLAN) },
  };
  await order(chosen ? "save" : "add", { wearer });
  await openCard(wearer.id);
}

export const keepNote = (id, visit, text) => order("note", { id, visit, text }).then(() => tell("The note is kept.", 2000), failed);

async function openHistory() {
  const { id } = chosen.wearer;
  chosen = await get("wearer", { id });
  go("history");
  const openReport = (visit) => (go("past"), fetchReport("wearer/report", { id, visit }));
  showProgress(chosen.history, MODES, openReport, (visit, text) => keepNote(id, visit, text));
}

async function openTablets() {
  const tablets = await get("tablets");
  $("invitation").hidden = true;
  $("tablet-list").replaceChildren(...tablets.map(({ id, name, paired, own }) => {
    const item = element("li"), revoke = element("button", "Revoke");
    revoke.onclick = attempt(async () => {
      if (!sure(id)) return write(revoke, "Tap again");
      await order("revoke", { id });
      if (!own) await openTablets();
    });
    item.append(element("bdi", name), element("small", `Paired on ${paired}${own ? "; this one" : ""}`), revoke);
    return item;
  }));
  go("tablets");
}

export function leaveClinic() {
  if (screen) go(null);
  chosen = null;
}

// Returns the heading.
export function showClinic(state) {
  rig = state.rig;
  if (!screen) attempt(openList)();
  $("home").hidden = !state.clinic.homes;
  $("unhomed").hidden = !state.clinic.homes || state.clinic.homed;
  write($("home"), inDoubt("home") ? "Tap again if nobody is in it" : "Home the brace");
  write($("delete"), inDoubt("delete") ? "Tap again to delete for good" : "Delete");
  const titles = { list: "Wearers", tablets: "Tablets", history: "Progress", past: "Report", card: "Wearer" };
  return { title: titles[screen] ?? (chosen ? "Limits and prescription" : "New wearer"), wearer: chosen?.wearer };
}

const OPEN = { list: openList, card: () => openCard(chosen.wearer.id), history: openHistory };
const start = (kind) => attempt(() => order("start", { id: chosen.wearer.id, kind }));
$("back").onclick = attempt(() => OPEN[screen === "form" && chosen ? "card" : BACK[screen]]());
$("search").oninput = listWearers;
$("new").onclick = $("edit").onclick = attempt(openForm);
$("form").elements.mode.onchange = offerTarget;
$("form").onsubmit = attempt(saveForm);
$("begin").onclick = start("therapy");
$("recalibrate").onclick = start("recalibration");
$("assess").onclick = start("assessment");
$("open-progress").onclick = attempt(openHistory);
$("open-tablets").onclick = attempt(openTablets);
$("home").onclick = attempt(async () => sure("home") && order("home"));
$("delete").onclick = attempt(async () => sure("delete") && (await order("delete", { id: chosen.wearer.id }), openList()));
$("export").onclick = attempt(async () => {
  const { id } = chosen.wearer;
  tell("The export is on its way…");
  const archive = await (await ask("wearer/export", { query: { id }, patience: 3_600_000 })).blob();
  download(archive, `myoexo-${id.replace(/[^\w-]/g, "_")}.zip`);
});
$("invite").onclick = attempt(async () => {
  const { code, minutes, qr } = await (await order("new-code")).json();
  write($("code"), `${code.slice(0, 4)} ${code.slice(4)}`);
  write($("code-lasts"), `Scan it, or type it on the other tablet within ${minutes} minutes.`);
  $("qr").src = qr;
  $("invitation").hidden = false;
});
