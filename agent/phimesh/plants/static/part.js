// A plant: the measured total, and the settings that were applied.

import { drawCharts } from "../charts.js";
import { byId, known, listed, shorten, write } from "../draw.js";

const TOTAL = {
  title: "Measured total",
  value: (s) => s.total,
  hint: "The sum of the costs that the nodes measured, probing and noise included",
};

function note({ costs, settings }, charted) {
  const nodes = Object.values(costs);
  const measuring = nodes.filter(known).length;
  const words = ["Probing is included."];
  if (measuring < nodes.length) words.push(`The total is of ${measuring} of ${nodes.length} nodes.`);
  if (charted < settings.length) words.push(`The first ${charted} of ${settings.length} settings are shown.`);
  return words.join(" ");
}

export default {
  draw(state, samples) {
    const charted = samples.at(-1)?.applied.length ?? 0;
    const settings = state.plant.owners.slice(0, charted).map((node, k) => ({
      title: `x${k + 1}, node ${shorten(node, 16)}`,
      value: (s) => s.applied[k],
    }));
    write(byId("plant-note"), note(state.plant, charted));
    drawCharts(byId("plant-total"), [TOTAL], samples, state.faults, 160);
    drawCharts(byId("plant-settings"), settings, samples, state.faults, 95);
  },
  concerns({ plant }) {
    if (plant.blind.length) return [[`no readings at ${listed(plant.blind)}`, "bad"]];
    return plant.no_effect ? [["the settings make no measurable difference", "bad"]] : [];
  },
  condition: ({ plant }, node) => (plant.blind.includes(node) ? ["no readings", "bad"] : null),
  replacesDecisions: () => true,
  figuresLeftOut: ["Consensus error"],
};
