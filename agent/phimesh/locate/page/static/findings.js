// What is wrong, in words: each warning once, however many tags or sensors it is about.

import { byId, html, keyed, listed, write } from "../draw.js";
import { titleOf } from "./looks.js";

const MAX_SUSPECTS = 8;
const PATIENCE_SECONDS = 30;

const sensorWord = (state) => (state.home ? "receiver" : "sensor");
const counted = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
const capital = (words) => words[0].toUpperCase() + words.slice(1);
const named = (names, noun) => `${capital(noun)}${names.length === 1 ? "" : "s"} ${listed(names)}`;

// A node that is behind drops readings, which would look like the fault of its sensor.
export const suspectsOf = (state) => state.suspects.filter((name) => !state.behind.includes(name) && !isDown(state, name));
export const isDown = (state, name) => Object.hasOwn(state.sensors_down, name);

// Nothing says that these are down, but while others hear tags they have never heard one.
function unheardOf(state) {
  const names = Object.keys(state.sensors).filter((name) => state.nodes[name]?.up && !isDown(state, name));
  const unheard = names.filter((name) => state.sensors[name].age === null);
  return state.time > PATIENCE_SECONDS && unheard.length < names.length && !state.behind.length ? unheard : [];
}

export function concerns(state) {
  const down = Object.keys(state.sensors_down).length;
  const all = Math.max(Object.keys(state.sensors).length || Object.keys(state.nodes).length, down);
  const suspects = suspectsOf(state).length;
  const unheard = unheardOf(state).length;
  return [
    state.behind.length > 0 && ["Cannot keep up", "bad"],
    down > 0 && [`${down} of ${counted(all, sensorWord(state))} down`, down === all ? "bad" : "warn"],
    suspects > 0 && [`${counted(suspects, sensorWord(state))} suspect`, "warn"],
    unheard > 0 && [`${counted(unheard, sensorWord(state))} not heard yet`, "warn"],
  ].filter(Boolean);
}

function overload(state) {
  if (!state.behind.length) return [];
  const who = state.behind.length === Object.keys(state.nodes).length ? "The nodes" : named(state.behind, "node");
  return [["bad", `${who} cannot keep up, so estimates are late and less sure. ${state.cures.behind}`]];
}

function ofSensors(state) {
  const noun = sensorWord(state);
  const down = Object.entries(state.sensors_down);
  const failures = [...new Set(down.map(([, why]) => why))].map((why) => {
    const names = down.filter(([, own]) => own === why).map(([name]) => name);
    return ["bad", `${named(names, noun)} ${names.length === 1 ? "is down:" : "are down. For each,"} ${why}. ${state.cures.sensor}`];
  });
  const suspects = suspectsOf(state)
    .slice(0, MAX_SUSPECTS)
    .map((name) => ["warn", `Look at ${noun} ${name}: ${state.sensors[name]?.complaint ?? "it seems wrong"}.`]);
  const strangers = `Heard on the broker, but not in the sensors file: ${listed(state.unlisted, 32)}. To use one, add a row for it.`;
  return [...failures, ...suspects, ...(state.unlisted.length ? [["", strangers]] : [])];
}

function ofTags(state) {
  const present = state.tags.filter((tag) => !tag.away && !tag.doubt.includes("behind"));
  const about = (tags, words) => {
    const names = tags.map((tag) => titleOf(tag.name));
    const all = names.length > 3 && names.length === present.length;
    return names.length > 0 && ["warn", `${all ? `All ${names.length} tags` : listed(names)}: ${words}.`];
  };
  const reasons = [...new Set(present.flatMap((tag) => tag.doubt))].sort();
  const doubts = reasons.map((why) => about(present.filter((tag) => !tag.lost && tag.doubt.includes(why)), state.doubts[why] ?? why));
  // Where there are rooms, it is no fault that somebody is on the way out.
  const lost = about(state.rooms ? [] : present.filter((tag) => tag.lost), "lost, so the position is a guess from earlier readings");
  return [lost, ...doubts].filter(Boolean);
}

const lines = keyed(byId("findings"), () => html("li"));

export function drawFindings(state) {
  const found = [...overload(state), ...ofSensors(state), ...ofTags(state)];
  byId("findings").hidden = !found.length;
  lines(found.map((_, k) => k)).forEach((line, k) => {
    const [mood, words] = found[k];
    line.className = mood;
    write(line, words);
  });
}
