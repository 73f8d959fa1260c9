// The map: zones, sensors, and each tag's estimate with its trail, uncertainty and truth.

import { byId, keyEntry, keyed, known, path, roundStep, scale, set, shorten, svg, tickLabel, ticks } from "../draw.js";
import { beside, labeller } from "./labels.js";
import { chosenTags, hueOf, shapeOf, toggleTag } from "./looks.js";
import { sensorCondition } from "./sensors.js";
import { chooseFloor, zoneDrawer } from "./zones.js";

const MARGIN = { left: 34, right: 14, top: 10, bottom: 20 };
const TRAIL_SECONDS = 20;
// With more tags than this, marks are smaller and only a chosen tag has its whole trail.
const CROWD = 12;
const CROWDED_TRAIL_SECONDS = 1.5;
const TRAIL_PIECES = 5;
const MAX_LABELLED_SENSORS = 40;
// In the plane, 95% of a Gaussian lies within this many standard deviations.
const SPREAD = 2.45;
const CROSS = "M-5 -5L5 5M-5 5L5 -5";
const TRIANGLE = "M0 -7L7 5H-7Z";

const root = byId("map");
const [ground, zones, trails, sensors, tags, truths, labels] = Array.from({ length: 7 }, () => root.appendChild(svg("g")));
const [drawZones, drawLabels] = [zoneDrawer(zones), labeller(labels)];
const sensorMarks = keyed(sensors, (name) => svg("g", {}, svg("path", { class: "sensor", d: TRIANGLE }), svg("title", {}, name)));
const tagMarks = keyed(tags, (name) => {
  const mark = svg("g", {}, svg("ellipse", { class: "spread" }), shapeOf(name), svg("title", {}, name));
  mark.addEventListener("click", () => toggleTag(name));
  return mark;
});
const truthMarks = keyed(truths, () => svg("path", { class: "truth moving", d: CROSS }));
let groundDrawn = "";

const isPoint = (p) => known(p?.[0]) && known(p[1]);
const moveTo = (mark, at) => (mark.style.transform = `translate(${at.join("px,")}px)`);

// The room and the sensors. If the room is unbounded or vast, what has happened in it instead.
function extent(map, paths) {
  const around = (points) => [Math.min, Math.max].flatMap((f) => [0, 1].map((k) => points.reduce((m, p) => f(m, p[k]), points[0][k])));
  const corners = (box) => (box ? [box.slice(0, 2), box.slice(2)] : []);
  const size = (box) => Math.max(box[2] - box[0], box[3] - box[1]);
  const fixed = [...Object.values(map.sensors), ...corners(map.plan), ...map.zones.flatMap((zone) => zone.polygon)];
  const fill = (points) => map.bounds && points.length > 0 && size(map.bounds) <= 4 * size(around(points));
  const seen = fill(fixed) ? fixed : [...fixed, ...paths().flat().filter(isPoint)];
  if (fill(seen)) return around([...fixed, ...corners(map.bounds)]);
  const used = around(seen.length ? seen : [[0, 0]]);
  const step = roundStep(size(used) || 1, 4); // so that the view does not creep
  return used.map((edge, k) => (k < 2 ? Math.floor(edge / step - 0.2) : Math.ceil(edge / step + 0.2)) * step);
}

// Scales with one unit for both axes, and the part of the plane that they show.
function fit([x0, y0, x1, y1], width) {
  const pad = 0.06 * Math.max(x1 - x0, y1 - y0);
  const [across, up] = [x1 - x0 + 2 * pad, y1 - y0 + 2 * pad];
  const inner = width - MARGIN.left - MARGIN.right;
  const tall = Math.min(Math.max((inner * up) / across, 180), 400);
  const unit = Math.min(inner / across, tall / up);
  const [midX, midY, halfX, halfY] = [(x0 + x1) / 2, (y0 + y1) / 2, inner / unit / 2, tall / unit / 2];
  const shown = [midX - halfX, midY - halfY, midX + halfX, midY + halfY];
  const x = scale(shown[0], shown[2], MARGIN.left, MARGIN.left + inner);
  const y = scale(shown[1], shown[3], MARGIN.top + tall, MARGIN.top);
  return { x, y, unit, shown, width, height: tall + MARGIN.top + MARGIN.bottom };
}

function drawGround(map, { x, y, unit, shown, width, height }) {
  const drawn = JSON.stringify([map.plan, map.bounds, shown, width]);
  if (drawn === groundDrawn) return;
  groundDrawn = drawn;
  const [x0, y0, x1, y1] = shown;
  const step = roundStep(x1 - x0, width / 55);
  const box = ([a, b, c, d]) => ({ x: x(a), y: y(d), width: (c - a) * unit, height: (d - b) * unit });
  const inView = map.bounds && map.bounds[0] >= x0 && map.bounds[2] <= x1;
  set(root, { viewBox: `0 0 ${width} ${height}`, height });
  ground.replaceChildren(
    svg(
      "g",
      {},
      ticks(x0, x1, step).flatMap((v) => [
        svg("path", { class: "grid", d: path([[x(v), y(y0)], [x(v), y(y1)]]) }),
        svg("text", { x: x(v), y: height - 5, "text-anchor": "middle" }, tickLabel(v)),
      ]),
      ticks(y0, y1, step).flatMap((v) => [
        svg("path", { class: "grid", d: path([[x(x0), y(v)], [x(x1), y(v)]]) }),
        svg("text", { x: MARGIN.left - 6, y: y(v) + 4, "text-anchor": "end" }, tickLabel(v)),
      ]),
      map.plan && svg("image", { class: "plan", href: "plan", preserveAspectRatio: "none", ...box(map.plan) }),
      inView && svg("rect", { class: "room", ...box(map.bounds) }),
    ),
  );
}

// Each of these gives its marks: where they are, and their labels.
function drawSensors(state, floor, onScreen) {
  const places = Object.entries(state.map.sensors).filter(([name]) => floor.hasSensor(name));
  const few = places.length <= MAX_LABELLED_SENSORS;
  return sensorMarks(places.map(([name]) => name)).map((mark, k) => {
    const [name, at] = [places[k][0], onScreen(places[k][1])];
    const [word, own] = sensorCondition(state, name);
    const [mood, note] = own === "bad" || own === "warn" ? [own, `: ${word}`] : ["muted", ""];
    set(mark, { class: mood, transform: `translate(${at.join(" ")}) scale(${few || note ? 1 : 0.6})` });
    return { at, key: `sensor ${name}`, text: few || note ? shorten(name, 16) + note : "", kind: mood, places: beside(at) };
  });
}

const isFaded = (tag) => chosenTags.size > 0 && !chosenTags.has(tag.name);

function drawTags(shown, view, onScreen) {
  const crowded = shown.length > CROWD;
  return tagMarks(shown.map((tag) => tag.name)).map((mark, k) => {
    const tag = shown[k];
    const at = onScreen(tag.x);
    const radius = (axis) => Math.min(SPREAD * (tag.sd?.[axis] ?? 0) * view.unit, view.width);
    const states = { lost: tag.lost, doubted: tag.doubt.length, picked: chosenTags.has(tag.name), faded: isFaded(tag) };
    set(mark, { class: ["tag moving", hueOf(tag.name), ...Object.keys(states).filter((word) => states[word])].join(" ") });
    set(mark.firstChild, { rx: radius(0), ry: radius(1) });
    moveTo(mark, at);
    const text = isFaded(tag) ? "" : shorten(tag.name, 20) + (tag.doubt.length ? " ?" : "");
    return { at, key: `tag ${tag.name}`, text, kind: hueOf(tag.name), places: beside(at, crowded && !states.picked) };
  });
}

// Older pieces are fainter.
function trail(points, kind) {
  if (!points.some(Boolean)) return [];
  const length = Math.ceil(points.length / TRAIL_PIECES);
  return Array.from({ length: TRAIL_PIECES }, (_, k) => {
    const d = path(points.slice(k * length, (k + 1) * length + 1));
    return svg("path", { class: kind, d, opacity: (0.8 * (k + 1)) / TRAIL_PIECES });
  });
}

export function drawMap(state, history) {
  byId("site").hidden = !state.map;
  if (!state.map) return;
  byId("map-key").replaceChildren(...mapKey(state).filter(Boolean));
  const lately = (seconds, atLeast) => history.filter((sample, k) => sample.time > state.time - seconds || k >= history.length - atLeast);
  const pointOf = (sample, field, k) => {
    const { name, x, discovered } = state.tags[k];
    if (!discovered) return sample[field].slice(k * x.length, (k + 1) * x.length);
    return field === "x" ? sample.tags?.[name] : null;
  };
  const pathOf = (samples, field, k) => samples.map((sample) => pointOf(sample, field, k));
  const everywhere = () => state.tags.flatMap((_, k) => [pathOf(history, "x", k), pathOf(history, "truth", k)]);
  const view = fit(extent(state.map, everywhere), root.clientWidth);
  const floor = chooseFloor(state);
  const onScreen = (p) => (isPoint(p) ? [view.x(p[0]), view.y(p[1])] : null);
  const onFloor = (p) => (floor.hasHeight(p?.[2]) ? onScreen(p) : null);
  const shown = state.tags.filter((tag) => isPoint(tag.x) && floor.hasTag(tag));
  drawGround(state.map, view);

  const crowded = shown.length > CROWD;
  const whole = lately(TRAIL_SECONDS, 10);
  const brief = crowded ? lately(CROWDED_TRAIL_SECONDS, 2) : whole;
  root.classList.toggle("crowded", crowded);
  trails.replaceChildren(
    ...shown.filter((tag) => !isFaded(tag)).flatMap((tag) => {
      const k = state.tags.indexOf(tag);
      const recent = chosenTags.has(tag.name) ? whole : brief;
      return [...trail(pathOf(recent, "truth", k).map(onFloor), "reference"), ...trail(pathOf(recent, "x", k).map(onFloor), `curve ${hueOf(tag.name)}`)];
    }),
  );
  const told = state.tags.filter((tag) => onFloor(tag.truth));
  truthMarks(told.map((tag) => tag.name)).forEach((mark, k) => moveTo(mark, onScreen(told[k].truth)));
  const [ofTags, ofSensors] = [drawTags(shown, view, onScreen), drawSensors(state, floor, onScreen)];
  const landmarks = [...drawZones(floor.zones, shown, onScreen), ...ofSensors];
  const wanted = (crowded && !chosenTags.size ? [...landmarks, ...ofTags] : [...ofTags, ...landmarks]).filter((label) => label.text);
  const frame = [MARGIN.left, 0, view.width, view.height - MARGIN.bottom];
  drawLabels(wanted, [...ofTags, ...ofSensors].map((mark) => mark.at), frame);
}

const mapKey = (state) => [
  keyEntry("estimate", svg("circle", { class: "estimate c0", r: 6 })),
  state.tags.some((tag) => tag.sd) && keyEntry("95% region", svg("circle", { class: "spread c0", r: 7 })),
  state.tags.some((tag) => isPoint(tag.truth)) && keyEntry("truth", svg("path", { class: "truth", d: CROSS })),
  keyEntry("sensor", svg("path", { class: "sensor muted", d: TRIANGLE })),
];
