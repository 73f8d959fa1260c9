// A row for each sensor, with what the tracker has learnt of it. Suspects come first.

import { byId, html, keyed, known, number, set, write } from "../draw.js";

const MAX_ROWS = 16;
const CELLS = ["number", "number", "number", "number wide", "number wide"];

const rows = keyed(byId("sensor-rows"), (name) => html("tr", {}, html("td", { title: name }, name), CELLS.map((kind) => html("td", { class: kind }))));
const fixed = (value, digits) => (known(value) ? value.toFixed(digits).replace("-", "−") : "–");

export function drawSensors(state) {
  const all = Object.keys(state.sensors);
  byId("sensors").hidden = !all.length;
  const shown = [...new Set([...state.suspects.filter((name) => all.includes(name)), ...all])].slice(0, MAX_ROWS);
  rows(shown).forEach((row, k) => {
    const sensor = state.sensors[shown[k]];
    const up = state.nodes[shown[k]]?.up;
    const [, rate, age, residual, noise, position] = row.children;
    set(row, { class: !up ? "muted" : sensor.suspect ? "warn" : "" });
    write(rate, fixed(up ? sensor.rate : null, 1));
    write(age, fixed(up ? sensor.age : null, 1));
    write(residual, fixed(up ? sensor.residual : null, 2));
    write(noise, number(sensor.noise, 2));
    write(position, sensor.position?.map((value) => fixed(value, 2)).join(", ") ?? "–");
  });
  write(byId("more-sensors"), all.length > shown.length ? `${all.length - shown.length} more are not listed.` : "");
}
