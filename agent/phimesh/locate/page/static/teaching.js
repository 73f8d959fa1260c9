// "I am in this room": giving a lesson, following it, and taking it back.

import { byId, html, keyed, set, write } from "../draw.js";
import { order, takesOrders } from "../orders.js";
import { titleOf } from "./looks.js";

const SECONDS = 60;
// A lesson that has not come back this long after its end has failed.
const GRACE_SECONDS = 10;
const NEW_ROOM = "";

const tagChoice = byId("lesson-tag");
const roomChoice = byId("lesson-room");
const newRoom = byId("new-room");
let underWay = null;
let taught = [];

const say = (text, mood) => write(set(byId("lesson-answer"), { class: mood }), text);
const redraw = () => dispatchEvent(new Event("redraw"));

// A phone closes an open list whose options change, so they are left alone while it has the focus.
function offer(select, choices, preferred) {
  const same = choices.length === select.length && choices.every(([value], k) => select[k].value === value);
  if (same || document.activeElement === select) return;
  const wanted = preferred ?? (select.length > 0 ? select.value : null);
  select.replaceChildren(...choices.map(([value, text]) => html("option", { value }, text)));
  if (choices.some(([value]) => value === wanted)) select.value = wanted;
}

async function teach(event) {
  event.preventDefault();
  const zone = roomChoice.value === NEW_ROOM ? newRoom.value.trim() : roomChoice.value;
  if (!zone) return say("Give the room a name first.", "bad");
  const tag = tagChoice.value;
  localStorage.setItem("carried", tag);
  const answer = await order("POST", "api/lessons", { tag, zone, seconds: SECONDS }, say);
  if (!answer) return;
  underWay = { id: answer.id, tag, zone, began: Date.now() };
  say(`Walk about in ${zone} until the bar is full.`, "");
  redraw();
}

async function takeBack(id, zone) {
  if (!(await order("DELETE", `api/lessons/${encodeURIComponent(id)}`, undefined, say))) return;
  if (underWay?.id === id) underWay = null;
  say(`The lesson of ${zone} is taken back.`, "muted");
  redraw();
}

function follow() {
  const { id, tag, zone, began } = underWay;
  const passed = (Date.now() - began) / 1000;
  set(byId("lesson-progress"), { max: SECONDS, value: Math.min(passed, SECONDS).toFixed(1) });
  if (taught.some((lesson) => lesson.id === id)) {
    underWay = null;
    say(`${zone} is learnt.`, "good");
  } else if (passed > SECONDS + GRACE_SECONDS) {
    underWay = null;
    say(`Nothing was learnt of ${zone}. Was ${titleOf(tag)} heard there?`, "bad");
  }
}

const lines = keyed(byId("lessons"), (zone) => {
  const button = html("button", { class: "harm" });
  button.addEventListener("click", () => takeBack(taught.findLast((lesson) => lesson.zone === zone).id, zone));
  return html("li", {}, html("span"), button);
});

function drawLessons(state) {
  const zones = [...new Set(taught.map((lesson) => lesson.zone))].sort();
  lines(zones).forEach((line, k) => {
    const own = taught.filter((lesson) => lesson.zone === zones[k]);
    const seconds = Math.round(own.reduce((sum, lesson) => sum + lesson.seconds, 0));
    const [words, button] = line.children;
    write(words, `${zones[k]}: ${own.length > 1 ? `${own.length} lessons` : "1 lesson"}, ${seconds} s`);
    write(button, own.length > 1 ? "Take back the last" : "Take back");
    button.hidden = !state.control;
    button.disabled = !takesOrders();
  });
}

export function drawTeaching(state) {
  byId("teaching").hidden = !state.home;
  if (!state.home) return;
  taught = state.lessons;
  if (underWay) follow();
  const present = state.tags.filter((tag) => !tag.away).map((tag) => tag.name).sort();
  const rooms = new Set([...state.rooms, ...taught.map((lesson) => lesson.zone)]);
  offer(tagChoice, present.map((name) => [name, titleOf(name)]), localStorage.getItem("carried"));
  offer(roomChoice, [...[...rooms].map((room) => [room, room]), [NEW_ROOM, "Another room…"]]);
  byId("no-lessons").hidden = state.control || !state.round;
  byId("lesson").hidden = !state.control || Boolean(underWay);
  byId("carrying").hidden = present.length === 1 && !present[0];
  byId("naming").hidden = roomChoice.value !== NEW_ROOM;
  byId("learning").hidden = !underWay;
  byId("teach").disabled = !takesOrders() || !present.length;
  drawLessons(state);
}

byId("lesson").addEventListener("submit", teach);
byId("cancel-lesson").addEventListener("click", () => takeBack(underWay.id, underWay.zone));
tagChoice.addEventListener("change", () => localStorage.setItem("carried", tagChoice.value));
roomChoice.addEventListener("change", redraw);
