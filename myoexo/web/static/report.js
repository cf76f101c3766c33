// A report in its frame. Once it is here, it needs the server no more.

import { $, download, tell } from "./dom.js";
import { Refusal, ask } from "./link.js";

let text = null, wanted = 0;
export const hasReport = () => text !== null;

export function dropReport() {
  text = null;
  wanted++;
  Object.assign($("report"), { srcdoc: "", hidden: true });
}

export async function fetchReport(route, query) {
  tell("The report is being made…", Infinity);
  const number = ++wanted;
  try {
    const arrived = await (await ask(route, { query, patience: 300_000 })).text();
    tell("");
    if (number !== wanted) return; // the page has gone on, perhaps to another wearer
    text = arrived;
    Object.assign($("report"), { srcdoc: text, hidden: false });
  } catch (error) {
    tell(error instanceof Refusal ? error.message : "The report did not arrive. It is kept in the visit's folder.", 15_000);
  }
}

function fit() {
  const sheet = $("report").contentDocument?.documentElement;
  if (sheet) $("report").style.height = `${sheet.offsetHeight + 20}px`;
}

$("print").onclick = () => $("report").contentWindow.print();
$("save").onclick = () => download(new Blob([text], { type: "text/html" }), "myoexo-report.html");
$("report").onload = fit;
addEventListener("resize", fit);
