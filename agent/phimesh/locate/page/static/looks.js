// Each tag's colour and shape, which it keeps while others come and go, and the tags that are chosen.

import { colour, svg } from "../draw.js";

const SHAPES = [
  "M7 0A7 7 0 1 0 -7 0A7 7 0 1 0 7 0Z",
  "M-6 -6H6V6H-6Z",
  "M0 -8.5L8.5 0L0 8.5L-8.5 0Z",
  "M-3.5 -8H3.5V-3.5H8V3.5H3.5V8H-3.5V3.5H-8V-3.5H-3.5Z",
  "M0 -9.5L3 -3.9L9 -2.9L4.8 1.6L5.6 7.7L0 5L-5.6 7.7L-4.8 1.6L-9 -2.9L-3 -3.9Z",
];
const COLOURS = 6;

const numbers = new Map();
export const chosenTags = new Set();

export function followTags(tags) {
  const names = new Set(tags.map((tag) => tag.name));
  for (const name of numbers.keys()) {
    if (names.has(name)) continue;
    numbers.delete(name);
    chosenTags.delete(name);
  }
  const taken = new Set(numbers.values());
  let free = 0;
  for (const name of names) {
    if (numbers.has(name)) continue;
    while (taken.has(free)) free++;
    numbers.set(name, free++);
  }
}

export const hueOf = (name) => colour(numbers.get(name));
export const shapeOf = (name) => svg("path", { class: "estimate", d: SHAPES[Math.floor(numbers.get(name) / COLOURS) % SHAPES.length] });
export const titleOf = (name) => name || "Target";

export function toggleTag(name) {
  if (!chosenTags.delete(name)) chosenTags.add(name);
  dispatchEvent(new Event("redraw"));
}
