// Puts each label in the first of its places that is free, and leaves it out if none is.

import { keyed, set, svg, write } from "../draw.js";

const HEIGHT = 16;
const MARK = 7;
const GAP = 2;

const clash = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

// Centres for a label of this width beside a mark, the nearest first. In a crowd, a far one would seem another's.
export const beside = ([x, y], crowded = false) => (width) =>
  (crowded ? [0] : [0, 1, 2]).flatMap((ring) => {
    const [across, up] = [width / 2 + MARK + GAP, HEIGHT / 2 + MARK + GAP + ring * (HEIGHT + GAP)];
    const level = ring * (HEIGHT + GAP);
    return [[across, -level], [-across, -level], [0, -up], [0, up], [across, up], [-across, up], [across, -up], [-across, -up]].map(([a, b]) => [x + a, y + b]);
  });

// A label is {key, text, kind, places}. The earlier ones choose first. None covers one of `marks`.
export function labeller(layer) {
  const texts = keyed(layer, () => svg("text", { "text-anchor": "middle" }));
  return (labels, marks, frame) => {
    const elements = texts(labels.map((label) => label.key));
    // One that is already shown glides along with its mark. A new one must not fly in.
    elements.forEach((text, k) => write(set(text, { class: `label ${labels[k].kind}${text.textContent ? " moving" : ""}` }), labels[k].text));
    const widths = elements.map((text) => text.getComputedTextLength() + 2 * GAP);
    const taken = marks.map(([x, y]) => [x - MARK, y - MARK, x + MARK, y + MARK]);
    elements.forEach((text, k) => {
      const boxes = labels[k].places(widths[k]).map(([x, y]) => [x - widths[k] / 2, y - HEIGHT / 2, x + widths[k] / 2, y + HEIGHT / 2]);
      const framed = (box) => box[0] >= frame[0] && box[1] >= frame[1] && box[2] <= frame[2] && box[3] <= frame[3];
      const box = boxes.find((one) => framed(one) && !taken.some((other) => clash(one, other)));
      if (!box) return write(text, "");
      taken.push(box);
      text.style.transform = `translate(${(box[0] + box[2]) / 2}px,${box[3] - 4}px)`;
    });
  };
}
