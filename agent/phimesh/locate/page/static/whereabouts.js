// The list of tags: who is where. A click on a name picks that tag out on the map.

import { byId, html, keyed, known, number, set, svg, write } from "../draw.js";
import { chosenTags, hueOf, shapeOf, titleOf, toggleTag } from "./looks.js";

const FEW_TAGS = 10;
const DAY_SECONDS = 86400;
const byName = new Intl.Collator([], { numeric: true }).compare;
const timeOfDay = new Intl.DateTimeFormat([], { hour: "numeric", minute: "2-digit" });
const withDay = new Intl.DateTimeFormat([], { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });

const filter = byId("tag-filter");
filter.addEventListener("input", () => dispatchEvent(new Event("redraw")));

const rows = keyed(byId("tag-rows"), (name) => {
  const mark = svg("svg", { viewBox: "-10 -10 20 20", class: hueOf(name), "aria-hidden": true }, shapeOf(name));
  const button = html("button", { class: "tag-name" }, mark, html("span", {}, titleOf(name)));
  button.addEventListener("click", () => toggleTag(name));
  return html("tr", {}, html("th", { scope: "row" }, button), html("td"), html("td", { class: "number wide" }), html("td", { class: "since" }));
});

const since = (seconds) => (seconds > DAY_SECONDS / 2 ? withDay : timeOfDay).format(Date.now() - 1000 * seconds);
const coordinates = (tag) => tag.x.map((value) => (known(value) ? value.toFixed(1).replace("-", "−") : "–")).join(", ");

function where(state, tag) {
  if (tag.away) return "Away";
  if (tag.zone) return tag.zone + (tag.floor ? `, ${tag.floor}` : "");
  if (state.home) return tag.lost || !tag.x.length ? "Not known" : "In no room";
  return coordinates(tag);
}

function sureness(state, tag) {
  if (tag.away) return "";
  if (state.home) return known(tag.zone_probability) ? `${Math.round(100 * tag.zone_probability)}%` : "";
  return tag.sd ? `± ${number(Math.max(...tag.sd), 2)}` : "";
}

export function drawWhereabouts(state) {
  byId("whereabouts").hidden = !state.map && !state.rooms;
  byId("tags").classList.toggle("zoned", Boolean(state.rooms));
  write(byId("whereabouts-title"), state.home ? "Who is where" : state.tags.length > FEW_TAGS ? `${state.tags.length} tags` : "Tags");
  write(byId("sureness"), state.home ? "Probability" : "Error");
  filter.hidden = state.tags.length <= FEW_TAGS;
  const sought = filter.hidden ? "" : filter.value.trim().toLowerCase();
  const tags = state.tags
    .filter((tag) => [tag.name, tag.zone ?? ""].some((text) => text.toLowerCase().includes(sought)))
    .sort((a, b) => a.away - b.away || byName(a.name, b.name));
  byId("tags").hidden = !tags.length;
  byId("nobody").hidden = tags.length > 0;
  write(byId("nobody"), sought ? "No tag or zone has that in its name." : "No tag has been heard yet.");
  rows(tags.map((tag) => tag.name)).forEach((row, k) => {
    const tag = tags[k];
    const [who, place, sure, when] = row.children;
    const note = tag.away ? "" : tag.lost ? " (not heard)" : tag.doubt.length ? " ?" : "";
    set(who.firstChild, { "aria-pressed": chosenTags.has(tag.name) });
    write(set(place, { class: tag.away || tag.lost ? "muted" : "" }), where(state, tag) + note);
    write(sure, sureness(state, tag));
    write(when, known(tag.zone_seconds) ? since(tag.zone_seconds) : "");
  });
}
