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

// Gives the server's answer if the order was taken. Otherwise `say` has told why it was not.
export async function order(method, route, keys, say) {
  if (!byId("token-field").hidden && !/^[!-~]+$/.test(token.value.trim())) {
    token.focus();
    say("Orders need this page's token. Enter it first.", "bad");
    return null;
  }
  busy = true;
  say("Sending the order…", "muted");
  dispatchEvent(new Event("redraw"));
  try {
    const headers = { "Content-Type": "application/json" };
    if (!byId("token-field").hidden) headers.Authorization = `Bearer ${token.value.trim()}`;
    const response = await fetch(route, { method, headers, body: JSON.stringify(keys), signal: AbortSignal.timeout(40000) });
    const answer = await response.json();
    if (response.ok) return answer;
    say(response.status === 401 ? "That is not this page's token." : answer.error, "bad");
  } catch {
    say("The order got no answer. It may not have been given.", "bad");
  } finally {
    busy = false;
    dispatchEvent(new Event("redraw"));
  }
  return null;
}

async function orderFault(method, route, keys, done) {
  const say = (text, mood) => write(set(byId("answer"), { class: mood }), text);
  const answer = await order(method, route, keys, say);
  if (answer?.silent.length) say(`${done(answer.taken)} No answer from ${listed(answer.silent)}.`, "warn");
  else if (answer) say(done(answer.taken), "muted");
}

const named = (names) => `${names.length === 1 ? "node" : "nodes"} ${listed(names)}`;

export function inject(fault) {
  const duration = Number(byId("duration").value) || undefined;
  chosen.clear();
  return orderFault("POST", "api/faults", { ...fault, duration }, (taken) => `The fault took effect at ${named(taken)}.`);
}

function clear(id) {
  const done = (taken) => (taken.length ? `Cleared at ${named(taken)}.` : "There was no injected fault to clear.");
  return orderFault("DELETE", id ? `api/faults/${encodeURIComponent(id)}` : "api/faults", undefined, done);
}

// With no node chosen, a button takes the last that is up, or splits the network in half.
export const victims = () => (chosen.size ? [...chosen] : running.slice(-1));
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
  byId("token-field").hidden = !state.needs_token || !state.control;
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
