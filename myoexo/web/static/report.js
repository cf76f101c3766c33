// A report in its frame. Once it is here, it needs the server no more.

import { $, download, tell } from "./dom.js";
import { Refusal, ask } from "./link.js";

let text = null;
export const hasReport = () => text !== null;

export function dropReport() {
  text = null;
  Object.assign($("report"), { srcdoc: "", hidden: true });
}

export async function fetchReport(route, query) {
  tell("The report is being made…", Infinity);
  try {
    text = await (await ask(route, { query, patience: 300_000 })).text();
    Object.assign($("report"), { srcdoc: text, hidden: false });
    tell("");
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
