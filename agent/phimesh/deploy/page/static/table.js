// A row for each node. In a large network, the chosen and the troubled nodes come first.

import { byId, html, keyed, number, set, write } from "./draw.js";
import { chosen, condition, linksInWords } from "./network.js";
import { inject, takesOrders } from "./orders.js";

const MAX_ROWS = 16;

const filter = byId("filter");
filter.addEventListener("input", () => dispatchEvent(new Event("redraw")));

const rows = keyed(byId("rows"), (name) => {
  const buttons = ["Crash", "Pause"].map((word) => {
    const button = html("button", { class: "harm", "aria-label": `${word} node ${name}` }, word);
    button.addEventListener("click", () => inject({ kind: word.toLowerCase(), nodes: [name] }));
    return button;
  });
  const cells = ["", "number", "number wide", "wide muted"].map((kind) => html("td", { class: kind }));
  return html("tr", {}, html("td", { title: name }, name), cells, html("td", {}, buttons));
});

export function drawTable(state) {
  const all = Object.keys(state.nodes);
  filter.hidden = all.length <= MAX_ROWS;
  const names = all.filter((name) => name.toLowerCase().includes(filter.value.trim().toLowerCase()));
  const rank = (name) => (chosen.has(name) ? 0 : condition(state, name)[1] === "good" ? 2 : 1);
  const kept = new Set([...names].sort((a, b) => rank(a) - rank(b)).slice(0, MAX_ROWS));
  const shown = names.filter((name) => kept.has(name));
  rows(shown).forEach((row, k) => {
    const node = state.nodes[shown[k]];
    const [word, mood] = condition(state, shown[k]);
    const [, status, phi, error, links, actions] = row.children;
    row.classList.toggle("chosen", chosen.has(shown[k]));
    write(set(status, { class: mood }), word);
    write(phi, number(node.phi));
    write(error, number(node.error));
    write(links, linksInWords(node));
    for (const button of actions.children) {
      button.hidden = !state.control;
      button.disabled = !node.up || !takesOrders();
    }
  });
  const more = names.length - shown.length;
  write(byId("more"), more ? `${more} more are not listed. Find one by name, or click it in the network.` : "");
}
