// What applications add to the page. Each has a folder with three files:
//
// part.html  goes at the top of <main>. What has the class `detail` counts among the details.
// part.css   styles it.
// part.js    has as its default export an object with any of these:
//   draw(state, samples, connected)
//   concerns(state)           [words, mood] for each trouble that the headline must name
//   allWell(state)            the headline while there is none, and all nodes are up
//   condition(state, node)    [word, mood], if something is the matter with a running node
//   replacesDecisions(state)  whether the charts of x are left out
//   hidesDetails(state)       whether the network's details wait behind a button
//   figures                   further small charts, as in charts.js
//   figuresLeftOut            the titles of the usual ones that would mislead

import { html } from "./draw.js";

export const parts = [];
let loaded = null;

async function load(name) {
  const sheet = html("link", { rel: "stylesheet", href: `${name}/part.css` });
  const styled = new Promise((resolve) => (sheet.onload = sheet.onerror = resolve));
  document.head.append(sheet);
  const markup = await fetch(`${name}/part.html`);
  document.querySelector("main").insertAdjacentHTML("afterbegin", await markup.text());
  parts.push((await import(`./${name}/part.js`)).default);
  await styled;
}

// A part cannot be unloaded, so a scenario that has others gets a fresh page.
export async function loadParts(names) {
  if (loaded === null) {
    loaded = names;
    for (const name of names) await load(name);
  } else if (String(names) !== String(loaded) || parts.length < names.length) {
    location.reload();
  }
}

// The answers of the parts that have one.
export const ask = (question, ...given) => parts.map((part) => part[question]?.(...given)).filter(Boolean);
