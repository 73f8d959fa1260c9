// Asks for the state a few times a second, and hands it to the parts of the page.

import { drawDecisions, drawFigures } from "./charts.js";
import { byId, clock, set, write } from "./draw.js";
import { drawNetwork, linkKey } from "./network.js";
import { drawOrders } from "./orders.js";
import { ask, loadParts } from "./parts.js";
import { drawTable } from "./table.js";

const POLL_MS = 200;
const HIDDEN_POLL_MS = 3000;
const RETRY_MS = 1000;
const TIMEOUT_MS = 5000;

const details = byId("details");
let state = null;
let samples = [];
let connected = true;

function health() {
  if (!connected) return ["Not connected", "bad"];
  if (!state.round) return ["Waiting for the nodes", "muted"];
  const nodes = Object.values(state.nodes);
  const up = nodes.filter((node) => node.up).length;
  const ofNodes = [`${up} of ${nodes.length} nodes up`, up === nodes.length ? "good" : up ? "warn" : "bad"];
  const concerns = ask("concerns", state).flat();
  if (up === nodes.length && !concerns.length) return [ask("allWell", state)[0] ?? ofNodes[0], "good"];
  // Beside a trouble, "6 of 6 nodes up" would read as all being well.
  const told = up === nodes.length ? concerns : [ofNodes, ...concerns];
  const worst = told.some(([, mood]) => mood === "bad") ? "bad" : "warn";
  return [told.map(([words]) => words).join(" · "), worst];
}

function drawHeader() {
  const [words, mood] = health();
  const count = (n) => n.toLocaleString("en");
  document.title = `${state.name} · phimesh`;
  write(byId("name"), state.name);
  write(set(byId("health"), { class: `badge ${mood}` }), words);
  write(byId("clock"), `${clock(state.time)} · round ${count(state.round)}${state.rounds ? ` of ${count(state.rounds)}` : ""}`);
  byId("grafana").hidden = !state.grafana;
  if (state.grafana) set(byId("grafana"), { href: state.grafana });
}

function draw() {
  byId("offline").hidden = connected;
  document.body.classList.toggle("stale", !connected);
  if (!state) return;
  drawHeader();
  details.hidden = !ask("hidesDetails", state).length;
  const brief = !details.hidden && details.ariaExpanded === "false";
  document.body.classList.toggle("brief", brief);
  document.body.classList.remove("loading");
  byId("deciding").hidden = ask("replacesDecisions", state).length > 0;
  drawOrders(state, connected);
  ask("draw", state, samples, connected);
  if (brief) return;
  if (!byId("deciding").hidden) drawDecisions(state, samples);
  drawNetwork(state);
  drawFigures(state, samples);
  drawTable(state);
}

async function fetchState(since) {
  const response = await fetch(`api/state?since=${since}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  let fresh = await fetchState(samples.at(-1)?.n ?? 0);
  if (state && fresh.epoch !== state.epoch) { // another run, whose samples have other numbers
    fresh = await fetchState(0);
    samples = [];
  }
  await loadParts(fresh.parts);
  samples = [...samples, ...fresh.history].filter((sample) => sample.n >= fresh.oldest);
  state = fresh;
}

async function poll() {
  try {
    await refresh();
    connected = true;
  } catch {
    connected = false;
  }
  setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : connected ? POLL_MS : RETRY_MS);
  draw();
}

byId("link-key").append(...linkKey());
details.addEventListener("click", () => {
  details.ariaExpanded = String(details.ariaExpanded === "false");
  draw();
});
addEventListener("redraw", draw);
addEventListener("resize", draw);
poll();
