// Shows state.json. Text enters the page only as text nodes, never as HTML.

const byId = (id) => document.getElementById(id);
const shown = new Map(); // what each part shows now
let plotsShown;
let isAsking = false;
let isOver = false;
let handover; // from a watcher of --live; see handover.py

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Leaves an unchanged part alone, so that a selection or a scrolled table stays as it is.
function fill(id, content, build = (text) => [text]) {
  const key = JSON.stringify(content ?? "");
  if (shown.get(id) === key) return;
  shown.set(id, key);
  byId(id).replaceChildren(...(content ? build(content) : []));
  byId(id).hidden = !byId(id).hasChildNodes();
}

const listItems = (texts) => texts.map((text) => element("li", {}, text));

const tableOf = (className) => ({ title, header, rows, note }) => {
  if (!rows.length) return [];
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, row("th", header));
  const body = element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  return [
    element("h2", {}, title),
    element("div", { className: "scrolls" }, element("table", { className }, ...(header.length ? [head] : []), body)),
    element("p", { className: "note" }, note),
  ];
};

// The picture is loaded before it is shown, so that the page does not jump.
async function figureOf({ title, caption, png_base64 }) {
  const image = element("img", { alt: title });
  await new Promise((done) => {
    image.onload = image.onerror = done;
    image.src = `data:image/png;base64,${png_base64}`;
  });
  return element("figure", {}, element("h3", {}, title), image, element("figcaption", {}, caption));
}

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function timeText({ seconds_left, seconds_silent, page }) {
  if (seconds_silent !== null) return `Nothing recorded for ${duration(seconds_silent)}`;
  if (seconds_left === null) return "";
  return `${page.may_end_early ? "Up to" : "About"} ${duration(seconds_left)} left`;
}

function showStatus(state) {
  const { page } = state;
  const share = page.share ?? 0;
  document.title = `${state.state === "running" ? `${Math.floor(100 * share)}%` : state.state} · ${page.name}`;
  byId("status").className = state.state;
  Object.assign(byId("bar"), { value: share, hidden: !page.progress });
  fill("state", state.state);
  fill("reason", state.reason);
  fill("progress", page.progress);
  fill("target", page.target);
  fill("time", timeText(state));
}

function showPage(page) {
  for (const id of ["kind", "name", "simulated"]) fill(id, page[id]);
  fill("facts", page.facts, listItems);
  Object.assign(byId("verdict"), { className: `verdict ${page.tone}`, hidden: !page.verdict });
  fill("verdict-word", page.verdict);
  fill("verdict-reason", page.reason);
  const warnings = page.warnings?.length ?? 0;
  fill("to-warnings", warnings ? `See ${warnings} warning${warnings > 1 ? "s" : ""}` : "");
  fill("warnings", page.warnings, listItems);
  byId("all-warnings").hidden = !warnings;
  fill("answer", page.answer, tableOf("numbers"));
  fill("log", page.log, tableOf("log"));
  fill("devices", page.settings?.[0], tableOf("pairs"));
}

async function showPlots(plots) {
  for (const place of ["spectrum", "close-ups", "curves"]) {
    const figures = await Promise.all((plots[place] ?? []).map(figureOf));
    byId(place).replaceChildren(...figures);
  }
  byId("overview").hidden = !plots.spectrum;
  byId("sources").hidden = !plots["close-ups"]?.length;
  byId("curves").hidden = !plots.curves?.length;
}

const fetchJson = async (path) => (await fetch(path)).json();

async function showState() {
  const state = await fetchJson("state.json");
  if (state.page.plots !== plotsShown) {
    await showPlots(await fetchJson("plots.json"));
    plotsShown = state.page.plots;
  }
  ({ handover, over: isOver } = state);
  showStatus(state);
  showPage(state.page);
  const isFinished = state.state === "finished";
  const next = isFinished ? "until you reload it" : "and carries on if you resume with --live";
  fill("notice", isOver ? `The run is over. This page keeps its last state, ${next}.` : "");
  if (isOver && isFinished) ticker.terminate();
}

async function followResume() {
  const { answer, port } = await fetchJson(`/${handover.knock}/successor.json`);
  if (answer !== handover.answer) return;
  ticker.terminate();
  location.replace(Object.assign(new URL(`/${handover.secret}/`, location), { port }));
}

async function refresh() {
  if (isAsking) return;
  isAsking = true;
  try {
    await (isOver ? followResume() : showState());
  } catch (error) {
    console.debug(error);
    if (!isOver) {
      fill("notice", "The watcher does not answer, so this page is out of date. That does not affect the run.");
      if (handover) await followResume().catch(console.debug);
    }
  } finally {
    isAsking = false;
  }
}

const ticker = new Worker("ticker.js");
ticker.onmessage = refresh;
refresh();
