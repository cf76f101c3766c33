// A wearer's visits: their course in charts, and each with its figures, its report and its note.

import { $, counted, element } from "./dom.js";
import { BLUE, ORANGE, chart } from "./draw.js";

const span = (ends) => (ends?.[0] == null ? null : `${Math.round(ends[0])}° to ${Math.round(ends[1])}°`);
const width = (ends) => (ends?.[0] == null ? null : ends[1] - ends[0]);
const percent = (share) => (share == null ? null : Math.round(100 * share));
const therapy = (visit) => (visit.outcome?.repetitions == null ? {} : visit.outcome);
const measured = (visit) => (visit.kind === "assessment" && visit.outcome) || {};
const moved = (visit) => [therapy(visit).lowest_deg, therapy(visit).highest_deg];

// Each chart's title, its unit, and its lines.
const CHARTS = [
  ["Own share of the work", " %", { Therapy: (v) => percent(therapy(v).share_of_work), Assessed: (v) => percent(measured(v).share_of_work) }],
  ["Assessed range", "°", { "Moved by the device": (v) => width(measured(v).passive_range_deg), Unaided: (v) => width(measured(v).active_range_deg) }],
  ["Range in therapy, with help", "°", { "": (v) => width(moved(v)) }],
  ["Repetitions", "", { "": (v) => therapy(v).repetitions }],
];

function figures(visit) {
  const done = therapy(visit), found = measured(visit), { outcome } = visit;
  if (outcome?.problem) return `Nothing could be read. Details: ${outcome.problem}`;
  const share = percent(outcome?.share_of_work);
  return [
    done.repetitions != null && `${counted(done.repetitions, "repetition")} in ${Math.max(1, Math.round(done.therapy_s / 60))} min`,
    span(moved(visit)),
    found.active_range_deg && `unaided ${span(found.active_range_deg)}`,
    found.passive_range_deg && `moved ${span(found.passive_range_deg)}`,
    found.slow_resistance_nm != null && `resistance ${found.slow_resistance_nm.toFixed(1)} N·m`,
    share != null && `own work ${share} %`,
    done.range_passed > 0 && `range passed ${counted(done.range_passed, "time")}`,
    done.faults > 0 && counted(done.faults, "fault"),
    done.cut_short && "cut short",
    outcome?.simulated && "simulated",
  ].filter(Boolean).join(" · ") || "No therapy was given.";
}

function row(visit, names, openReport, keepNote) {
  const item = element("li"), date = visit.name.slice(0, 16).replace(/_(..)-/, " $1:");
  const what = visit.kind === "assessment" ? "Assessment" : names[visit.wearer?.prescription.mode] ?? "Visit";
  const note = element("textarea", "", { value: visit.note, maxLength: 2000, rows: 1, placeholder: "Notes", ariaLabel: `Notes on ${date}` });
  note.onchange = () => keepNote(visit.name, note.value);
  const report = element("button", "Report", { onclick: () => openReport(visit.name) });
  item.append(element("b", `${date} · ${what}`), element("p", figures(visit)), note, report);
  return item;
}

function course(history, [title, unit, picks]) {
  const lines = Object.entries(picks).map(([name, pick], n) => ({
    name, colour: [ORANGE, BLUE][n], marked: true,
    line: history.map((visit, place) => [place - history.length + 0.5, pick(visit) ?? null]).filter(([, value]) => value !== null),
  })).filter(({ line }) => line.length);
  if (!lines.length) return;
  const box = $("courses").appendChild(element("div", "", { className: "chart" })), heading = element("h2", title);
  for (const { name, colour } of lines.filter(({ name }) => name)) heading.appendChild(element("span", `●\u00a0${name}`)).style.color = colour;
  const canvas = element("canvas", "", { role: "img", ariaLabel: `${title}, from the first visit to the last` });
  box.append(heading, canvas);
  const high = 10 * Math.ceil(Math.max(1, ...lines.flatMap(({ line }) => line.map(([, value]) => value))) / 10);
  const marks = [0, high / 2, high].map((value) => [value, `${value}${unit}`]);
  new ResizeObserver(() => chart(canvas, { lines, low: 0, high, from: -history.length, marks })).observe(canvas);
}

export function showProgress(history, names, openReport, keepNote) {
  $("courses").replaceChildren();
  for (const each of CHARTS) course(history, each);
  $("visits").replaceChildren(...history.map((visit) => row(visit, names, openReport, keepNote)).reverse());
  if (!history.length) $("visits").append(element("li", "There has been no visit yet."));
}
