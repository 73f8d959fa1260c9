// The sensors: a plain list for a home, a table of what the tracker has learnt, and their faults.

import { byId, html, keyed, known, listed, number, set, shorten, write } from "../draw.js";
import { inject, takesOrders, victims } from "../orders.js";
import { isDown, suspectsOf } from "./findings.js";
import { titleOf } from "./looks.js";

const MAX_ROWS = 16;
const LATELY_SECONDS = 15;
const CELLS = ["", "number", "number wide", "number", "number wide", "number wide"];
const RANKS = { bad: 0, warn: 1, muted: 2, good: 2 };

const fixed = (value, digits) => (known(value) ? value.toFixed(digits).replace("-", "−") : "–");

// A word for the sensor's state, and the class that colours it.
export function sensorCondition(state, name) {
  if (isDown(state, name)) return ["down", "bad"];
  if (state.nodes[name]?.up === false) return state.round ? ["node down", "bad"] : ["waiting", "muted"];
  if (suspectsOf(state).includes(name)) return ["suspect", "warn"];
  return known(state.sensors[name]?.age) ? ["working", "good"] : ["not heard yet", "muted"];
}

function troubledFirst(state) {
  const rank = (name) => RANKS[sensorCondition(state, name)[1]];
  return Object.keys(state.sensors).sort((a, b) => rank(a) - rank(b));
}

function lastHeard({ age, hears }, down) {
  if (!known(age)) return "";
  if (age < LATELY_SECONDS && !down) return hears.length > 0 ? `hears ${listed(hears.map(titleOf), 2)}` : "heard a tag just now";
  const span = age < 120 ? `${Math.round(age)} s` : age < 7200 ? `${Math.round(age / 60)} min` : `${Math.round(age / 3600)} h`;
  return `no tag for ${span}`;
}

const receivers = keyed(byId("receiver-rows"), () => html("li", {}, html("b"), html("span"), html("span", { class: "muted" })));

export function drawReceivers(state) {
  const names = state.home ? troubledFirst(state) : [];
  byId("receivers").hidden = !names.length;
  receivers(names).forEach((line, k) => {
    const sensor = state.sensors[names[k]];
    const [word, mood] = sensorCondition(state, names[k]);
    const [title, condition, detail] = line.children;
    const elsewhere = sensor.zone && sensor.zone.toLowerCase() !== names[k].toLowerCase();
    write(title, elsewhere ? `${names[k]} · ${sensor.zone}` : names[k]);
    write(set(condition, { class: mood }), word);
    write(detail, state.nodes[names[k]]?.up ? lastHeard(sensor, isDown(state, names[k])) : "");
  });
}

const rows = keyed(byId("sensor-rows"), (name) => html("tr", {}, html("td", { title: name }, name), CELLS.map((kind) => html("td", { class: kind }))));

export function drawSensors(state) {
  const all = troubledFirst(state);
  const shown = all.slice(0, MAX_ROWS);
  byId("sensors").hidden = !all.length;
  rows(shown).forEach((row, k) => {
    const sensor = state.sensors[shown[k]];
    const current = state.nodes[shown[k]]?.up ? sensor : {};
    const [word, mood] = sensorCondition(state, shown[k]);
    const [, condition, rate, age, residual, noise, position] = row.children;
    write(set(condition, { class: mood }), word);
    write(rate, fixed(current.rate, 1));
    write(age, fixed(current.age, 1));
    write(residual, fixed(current.residual, 2));
    write(noise, number(sensor.noise, 2));
    write(position, sensor.displaced && sensor.position ? sensor.position.map((value) => fixed(value, 2)).join(", ") : "–");
  });
  write(byId("more-sensors"), all.length > shown.length ? `${all.length - shown.length} more are not listed.` : "");
}

const faults = byId("sensor-faults");
let size = 1;
byId("choices").before(faults);
for (const button of faults.children) {
  const mode = button.value;
  button.addEventListener("click", () => inject({ kind: "sensor", mode, nodes: victims(), size: { bias: size, outlier: 3 * size }[mode] }));
}

export function drawSensorFaults(state) {
  const names = victims();
  const [silence, , bias] = faults.children;
  [size] = state.fault_size;
  faults.hidden = !Object.keys(state.sensors).length;
  write(silence, `Silence ${names.length > 1 ? `${names.length} sensors` : `sensor ${shorten(names[0] ?? "", 12)}`}`);
  write(bias, `Read ${state.fault_size.join(" ").trim()} too high`);
  for (const button of faults.children) button.disabled = !takesOrders() || !names.length;
}
