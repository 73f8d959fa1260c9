// The buttons that break and mend the network, and the list of active faults.

import { byId, html, keyed, listed, set, shorten, write } from "./draw.js";
import { chosen } from "./network.js";

const token = byId("token");
let running = [];
let possible = false;
let busy = false;

export const takesOrders = () => possible && !busy;

// The address that `phimesh` prints may carry the token. It is not left in the address bar.
function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return;
  token.value = given;
  sessionStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname);
}

function say(text, mood) {
  write(set(byId("answer"), { class: mood }), text);
}

async function order(method, route, body, done) {
  if (!byId("token-field").hidden && !/^[!-~]+$/.test(token.value.trim())) {
    token.focus();
    return say("Orders need this page's token. Enter it first.", "bad");
  }
  busy = true;
  say("Sending the order…", "muted");
  dispatchEvent(new Event("redraw"));
  try {
    const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token.value.trim()}` };
    const response = await fetch(route, { method, headers, body, signal: AbortSignal.timeout(40000) });
    const answer = await response.json();
    if (response.status === 401) say("That is not this page's token.", "bad");
    else if (!response.ok) say(answer.error, "bad");
    else if (answer.silent.length) say(`${done(answer.taken)} No answer from ${listed(answer.silent)}.`, "warn");
    else say(done(answer.taken), "muted");
  } catch {
    say("The order got no answer. It may not have been given.", "bad");
  } finally {
    busy = false;
    dispatchEvent(new Event("redraw"));
  }
}

const named = (names) => `${names.length === 1 ? "node" : "nodes"} ${listed(names)}`;

export function inject(fault) {
  const duration = Number(byId("duration").value) || undefined;
  chosen.clear();
  return order("POST", "api/faults", JSON.stringify({ ...fault, duration }), (taken) => `The ${fault.kind} took effect at ${named(taken)}.`);
}

function clear(id) {
  const done = (taken) => (taken.length ? `Cleared at ${named(taken)}.` : "There was no injected fault to clear.");
  return order("DELETE", id ? `api/faults/${encodeURIComponent(id)}` : "api/faults", undefined, done);
}

// With no node chosen, a button takes the last that is up, or splits the network in half.
const victims = () => (chosen.size ? [...chosen] : running.slice(-1));
const oneSide = () => (chosen.size ? [...chosen] : running.slice(0, Math.ceil(running.length / 2)));

const ACTIONS = {
  crash: () => inject({ kind: "crash", nodes: victims() }),
  pause: () => inject({ kind: "pause", nodes: victims() }),
  partition: () => inject({ kind: "partition", groups: [oneSide()] }),
  loss: () => inject({ kind: "loss", probability: Number(byId("probability").value) }),
  clear: () => clear(),
};

const faultLines = keyed(byId("faults"), (id) => {
  const button = html("button", { class: "mend" }, "End");
  button.addEventListener("click", () => clear(id));
  return html("li", {}, html("span"), button);
});

export function drawOrders(state, connected) {
  running = Object.keys(state.nodes).filter((name) => state.nodes[name].up);
  possible = connected && state.control;
  byId("controls").hidden = !state.control;
  byId("no-orders").hidden = state.control || !running.length;
  byId("token-field").hidden = !state.needs_token;
  const names = victims();
  const whom = names.length > 1 ? `${names.length} nodes` : `node ${shorten(names[0] ?? "", 12)}`;
  write(byId("crash"), `Crash ${whom}`);
  write(byId("pause"), `Pause ${whom}`);
  byId("partition").title = `Cut ${listed(oneSide())} off from the rest`;
  for (const id of Object.keys(ACTIONS)) byId(id).disabled = !takesOrders() || (id !== "clear" && !names.length);

  const active = state.faults.filter((fault) => fault.active);
  faultLines(active.map((fault) => fault.id)).forEach((line, k) => {
    write(line.firstChild, active[k].description + (active[k].injected ? "" : active[k].observed ? " (it really happened)" : " (scheduled)"));
    line.lastChild.hidden = !active[k].injected || !state.control;
    line.lastChild.disabled = !takesOrders();
  });
}

for (const [id, action] of Object.entries(ACTIONS)) byId(id).addEventListener("click", action);
byId("choices").addEventListener("submit", (event) => event.preventDefault());
token.value = sessionStorage.getItem("token") ?? "";
token.addEventListener("change", () => sessionStorage.setItem("token", token.value));
addEventListener("hashchange", takeToken);
takeToken();
