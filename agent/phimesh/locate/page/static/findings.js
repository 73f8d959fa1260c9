// Each tag's position, its doubts and the suspect sensors, in words.

import { byId, colour, html, number } from "../draw.js";

const MAX_SUSPECTS = 8;

const sentence = (words) => `${words[0].toUpperCase()}${words.slice(1)}.`;

function ofTag(state, tag, k) {
  const zoned = state.map?.zones.length; // then another list says who is where
  if (zoned && tag.lost) return null;
  const placed = Boolean(state.map) && !zoned;
  const worries = tag.doubt.map((reason) => sentence(state.doubts[reason]));
  if (tag.lost) worries.unshift("Lost: this is a guess from earlier readings.");
  if (!placed && !worries.length) return null;
  const where = `at ${tag.x.map((value) => value.toFixed(2).replace("-", "−")).join(", ")}`;
  const spread = tag.sd ? ` ± ${number(Math.max(...tag.sd), 2)}` : "";
  return html(
    "li",
    {},
    html("b", { class: colour(k) }, tag.name || "Target"),
    placed && `${where}${spread}. `,
    worries.length ? html("span", { class: "warn" }, worries.join(" ")) : tag.sd && html("span", { class: "muted" }, "No doubts."),
  );
}

const ofSuspect = (state, name) => html("li", { class: "warn" }, `Look at sensor ${name}: ${state.sensors[name]?.complaint ?? "it seems wrong"}.`);

export function drawFindings(state) {
  const lines = [...state.tags.map((tag, k) => ofTag(state, tag, k)), ...state.suspects.slice(0, MAX_SUSPECTS).map((name) => ofSuspect(state, name))];
  byId("findings").replaceChildren(...lines.filter(Boolean));
}
