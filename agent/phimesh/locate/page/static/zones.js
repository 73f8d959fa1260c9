// The zones of one floor, and the buttons that choose it.

import { byId, html, keyed, known, path, set, shorten, svg, write } from "../draw.js";

const LABEL_STEPS = 7;

let chosen = null;

const floorOf = (zone) => zone.floor ?? (known(zone.heights[0]) ? `${zone.heights[0]} m` : "");
const beyond = (zone, z) => Math.max((zone.heights[0] ?? -Infinity) - z, z - (zone.heights[1] ?? Infinity));
const floorAt = (zones, z) => floorOf(zones.reduce((best, zone) => (beyond(zone, z) < beyond(best, z) ? zone : best)));

function floorOfTag(zones, tag) {
  const zone = zones.find((one) => one.name === tag.zone);
  return zone ? floorOf(zone) : floorAt(zones, tag.x[2]);
}

const buttons = keyed(byId("floors"), (floor) => {
  const button = html("button");
  button.addEventListener("click", () => {
    chosen = floor;
    dispatchEvent(new Event("redraw"));
  });
  return button;
});

// Draws the buttons, and gives what is on the chosen floor. A zone with no floor is on all.
export function chooseFloor({ map: { zones, heights }, tags }) {
  const floors = [...new Set(zones.toSorted((a, b) => (a.heights[0] ?? 0) - (b.heights[0] ?? 0)).map(floorOf))].filter(Boolean);
  const several = floors.length > 1;
  const floor = floors.includes(chosen) ? chosen : floors[0];
  buttons(several ? floors : []).forEach((button, k) => {
    const count = tags.filter((tag) => !tag.away && floorOfTag(zones, tag) === floors[k]).length;
    write(set(button, { "aria-pressed": floors[k] === floor }), shorten(floors[k], 20) + (count ? ` · ${count}` : ""));
  });
  const here = (own) => !several || [floor, ""].includes(own());
  return {
    zones: zones.filter((zone) => here(() => floorOf(zone))),
    hasHeight: (z) => !known(z) || here(() => floorAt(zones, z)),
    hasSensor: (name) => !known(heights[name]) || here(() => floorAt(zones, heights[name])),
    hasTag: (tag) => !(tag.away && zones.length) && here(() => floorOfTag(zones, tag)),
  };
}

const inside = (corners, [x, y]) =>
  corners.filter(([x0, y0], k) => {
    const [x1, y1] = corners.at(k - 1);
    return y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0);
  }).length % 2 === 1;

// Places within the zone, from its middle outwards. Those where the whole name fits come first.
const within = (corners) => (width) => {
  const [xs, ys] = [0, 1].map((k) => corners.map((corner) => corner[k]));
  const steps = (values) => Array.from({ length: LABEL_STEPS }, (_, k) => Math.min(...values) + ((k + 1) * (Math.max(...values) - Math.min(...values))) / (LABEL_STEPS + 1));
  const [across, up] = [steps(xs), steps(ys)];
  const off = ([x, y]) => Math.hypot(2 * (x - across[LABEL_STEPS >> 1]), y - up[LABEL_STEPS >> 1]);
  const spills = ([x, y]) => !(inside(corners, [x - width / 2, y]) && inside(corners, [x + width / 2, y]));
  const points = across.flatMap((x) => up.map((y) => [x, y])).filter((point) => inside(corners, point));
  return points.sort((a, b) => spills(a) - spills(b) || off(a) - off(b));
};

// Gives a function that draws these zones, and returns their labels.
export function zoneDrawer(layer) {
  const outlines = keyed(layer, (name) => svg("path", {}, svg("title", {}, name)));
  return (zones, tags, onScreen) =>
    outlines(zones.map((zone) => zone.name)).map((outline, k) => {
      const { name, polygon } = zones[k];
      const corners = polygon.map(onScreen);
      set(outline, { d: `${path(corners)}Z`, class: tags.some((tag) => tag.zone === name) ? "zone occupied" : "zone" });
      return { key: `zone ${name}`, text: shorten(name, 18), kind: "of-zone muted", places: within(corners) };
    });
}
