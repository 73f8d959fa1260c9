// The nodes and their links: a ring of a few nodes, or tiles for many. A click chooses a node.

import { byId, keyEntry, keyed, listed, number, set, shorten, svg, write } from "./draw.js";
import { ask } from "./parts.js";

const MAX_RING_NODES = 16;
const LINK_WORDS = { ok: "healthy", faulty: "under a fault", silent: "silent" };

export const chosen = new Set();

const root = byId("graph");
const links = root.appendChild(svg("g"));
const nodeMarks = keyed(root.appendChild(svg("g")), (name) => {
  const mark = svg(
    "g",
    { role: "checkbox", tabindex: 0, "aria-label": `Node ${name}`, "data-node": name },
    svg("rect", { class: "body" }),
    svg("text", { class: "name", "text-anchor": "middle" }),
    svg("text", { "text-anchor": "middle" }),
    svg("title"),
  );
  const toggle = () => {
    if (!chosen.delete(name)) chosen.add(name);
    dispatchEvent(new Event("redraw"));
  };
  mark.addEventListener("click", toggle);
  mark.addEventListener("keydown", (event) => {
    if (event.key !== " " && event.key !== "Enter") return;
    event.preventDefault();
    toggle();
  });
  return mark;
});

const senders = (node, kind) => Object.keys(node.links).filter((peer) => node.links[peer] === kind);

// A word for the node's state, and the class that colours it.
export function condition(state, name) {
  const node = state.nodes[name];
  if (!node.up) return state.round ? ["down", "bad"] : ["waiting", "muted"];
  const [trouble] = ask("condition", state, name);
  if (trouble) return trouble;
  const unheard = senders(node, "silent").length + senders(node, "down").length;
  return node.in_neighbours && unheard === node.in_neighbours ? ["hears no one", "warn"] : ["up", "good"];
}

export function linksInWords(node) {
  if (!node.up) return "";
  const troubles = ["silent", "faulty", "down"].filter((kind) => senders(node, kind).length);
  const words = troubles.map((kind) => `${kind}: ${listed(senders(node, kind), 3)}`);
  const whole = Object.keys(node.links).length === node.in_neighbours;
  return words.join("; ") || (node.in_neighbours ? `${node.in_neighbours}, ${whole ? "healthy" : "none silent"}` : "none");
}

function ring(names, width) {
  const longest = Math.max(...names.map((name) => [...name].length));
  const letters = Math.min(longest, names.length > 10 ? 5 : 10);
  const [w, h, height] = [Math.max(names.length > 10 ? 40 : 50, 8.5 * letters + 14), 38, names.length > 10 ? 360 : 320];
  const radii = [Math.min(width - w - 8, 400) / 2, (height - h - 8) / 2];
  const places = names.map((_, k) => {
    const angle = (2 * Math.PI * k) / names.length;
    return [width / 2 + radii[0] * Math.sin(angle), height / 2 - radii[1] * Math.cos(angle)];
  });
  return { places, w, h, height, letters };
}

// Nodes that move, at their places in a unit square.
function roaming(names, width, units) {
  const layout = ring(names, width);
  const side = Math.min(width - layout.w, layout.height - layout.h) - 8;
  const places = units.map(([x, y]) => [width / 2 + (x - 0.5) * side, layout.height / 2 - (y - 0.5) * side]);
  return { ...layout, places };
}

function tiles(names, width) {
  const columns = Math.ceil(width / Math.min(Math.max(Math.sqrt((width * 280) / names.length), 16), 48));
  const pitch = width / columns;
  const places = names.map((_, k) => [((k % columns) + 0.5) * pitch, (Math.floor(k / columns) + 0.5) * pitch]);
  const letters = Math.floor((pitch - 10) / 7.5);
  return { places, w: pitch - 4, h: pitch - 4, height: Math.ceil(names.length / columns) * pitch, letters: letters > 1 ? letters : 0 };
}

// From edge to edge of two boxes, shifted sideways so that the link back has a line of its own.
function arrow(from, to, { w, h }, kind) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
  if (length < h) return svg("g");
  const [dx, dy] = [(to[0] - from[0]) / length, (to[1] - from[1]) / length];
  const inset = Math.min(w / 2 / Math.abs(dx), h / 2 / Math.abs(dy)) + 3;
  const at = (along, aside) => `${from[0] + dx * along - dy * (aside + 3)} ${from[1] + dy * along + dx * (aside + 3)}`;
  const tip = length - inset;
  return svg(
    "g",
    { class: `link ${kind}` },
    svg("path", { d: `M${at(inset, 0)}L${at(tip, 0)}` }),
    svg("path", { d: `M${at(tip - 7, 3)}L${at(tip, 0)}L${at(tip - 7, -3)}`, "stroke-dasharray": "none" }),
  );
}

export function drawNetwork(state) {
  const names = Object.keys(state.nodes);
  const few = names.length <= MAX_RING_NODES;
  const width = root.clientWidth;
  const layout = state.places ? roaming(names, width, state.places) : (few ? ring : tiles)(names, width);
  if (state.places && !few) Object.assign(layout, { w: 14, h: 14, letters: 0 });
  const { places, w, h, height, letters } = layout;
  const placeOf = new Map(names.map((name, k) => [name, places[k]]));
  for (const name of chosen) if (!placeOf.has(name)) chosen.delete(name);
  set(root, { viewBox: `0 0 ${width} ${height}`, height });

  // Among many nodes, only the links into the chosen ones can be told apart. They go on top.
  const drawn = (few ? names : [...chosen]).flatMap((name) =>
    Object.entries(state.nodes[name].links)
      .filter(([peer]) => placeOf.has(peer) && peer !== name)
      .map(([peer, kind]) => arrow(placeOf.get(peer), placeOf.get(name), layout, kind)),
  );
  links.replaceChildren(...drawn);
  if (few !== (root.firstChild === links)) root.append(root.firstChild);

  nodeMarks(names).forEach((mark, k) => {
    const [name, node] = [names[k], state.nodes[names[k]]];
    const [word, mood] = condition(state, name);
    const [body, title, detail, tooltip] = mark.children;
    set(mark, {
      class: `node ${mood}${chosen.has(name) ? " chosen" : ""}`,
      transform: `translate(${places[k]})`,
      "aria-checked": chosen.has(name),
      "data-up": node.up,
    });
    set(body, { x: -w / 2, y: -h / 2, width: w, height: h, rx: few ? 10 : 3 });
    write(set(title, { y: few ? -3 : 4 }), letters ? shorten(name, letters) : mood === "bad" ? "×" : "");
    write(set(detail, { y: 12 }), !few ? "" : node.up ? `φ ${number(node.phi, 2)}` : word);
    write(tooltip, `${name}: ${word}`);
  });
}

export const linkKey = () =>
  Object.entries(LINK_WORDS).map(([kind, words]) => keyEntry(words, svg("path", { class: `link ${kind}`, d: "M-10 0H10" })));
