// Elements, scales and numbers. Text is only ever added as text nodes, so a name cannot be markup.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const known = (value) => value !== null && value !== undefined;
export const colour = (k) => `c${k % 6}`;

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

function fill(element, attributes, children) {
  set(element, attributes).append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(SVG, tag), attributes, children);

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Keeps one child of `parent` for each key, so that a click or the focus outlives a redraw.
export function keyed(parent, make) {
  const children = new Map();
  return (keys) => {
    const wanted = new Set(keys);
    for (const [key, child] of children) {
      if (!wanted.has(key)) {
        child.remove();
        children.delete(key);
      }
    }
    return keys.map((key, k) => {
      if (!children.has(key)) children.set(key, make(key));
      const child = children.get(key);
      if (parent.children[k] !== child) parent.insertBefore(child, parent.children[k] ?? null);
      return child;
    });
  };
}

export function number(value, digits = 3) {
  if (!known(value)) return "–";
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e6);
  const text = !plain ? value.toExponential(1) : size >= 100 ? value.toFixed(0) : value.toPrecision(digits);
  return text.replace(/^-/, "−");
}

export const tickLabel = (value) => String(Number(value.toPrecision(10))).replace(/^-/, "−");

export function clock(seconds) {
  const two = (n) => String(Math.floor(n)).padStart(2, "0");
  const hours = Math.floor(seconds / 3600);
  const minutes = Math.floor(seconds / 60) % 60;
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(seconds % 60)}`;
}

export function shorten(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

export const listed = (names, most = 6) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

export const scale = (low, high, from, to) => (value) =>
  from + ((value - low) / (high - low)) * (to - from);

export function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return [1, 2, 5, 10].find((k) => k * power >= span / count) * power;
}

export function ticks(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50);
  return Array.from({ length: Math.max(count, 0) || 0 }, (_, k) => (first + k) * step);
}

// An SVG path through the points, broken wherever one is null.
export function path(points) {
  return points
    .map((p, k) => (p ? `${points[k - 1] ? "L" : "M"}${p[0].toFixed(1)} ${p[1].toFixed(1)}` : ""))
    .join("");
}

export const keyEntry = (text, ...shapes) =>
  html("span", {}, svg("svg", { viewBox: "-10 -7 20 14" }, ...shapes), text);
