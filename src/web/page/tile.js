// One unit at a glance.

import { chartOf } from "./chart.js";
import { el, fill, icon, set } from "./dom.js";
import { activityOf, headlineOf, nameOf, targetOf, troublesOf } from "./unit.js";
import { counted } from "./words.js";

/** @import { Unit } from "./unit.js" */

const MOST_FLAGS = 2;

/** @param {Unit} unit */
export function figureOf(unit) {
  const [figure, measure] = headlineOf(unit);
  return el("span", { class: "figure" }, figure, measure && el("small", {}, measure));
}

/** @param {HTMLElement} tile @param {Unit} unit */
export function drawTile(tile, unit) {
  const [activity, target, troubles] = [activityOf(unit), targetOf(unit), troublesOf(unit)];
  const isPending = Object.keys(unit.state?.pending ?? {}).length > 0;
  const aside = isPending ? "Pending…" : target && `Set ${target}`;
  // A unit with no temperature has its power as its figure already.
  const doing = activity.text === headlineOf(unit)[0] ? (unit.info?.model ?? activity.text) : activity.text;
  if (troubles.length > MOST_FLAGS) {
    const more = troubles.splice(MOST_FLAGS - 1);
    troubles.push({ tone: more[0].tone, text: counted(more.length, "more problem") });
  }
  set(tile, { "data-tone": activity.tone }).classList.toggle("offline", !unit.online);
  fill(
    tile,
    el("span", { class: "name" }, nameOf(unit)),
    el("span", { class: "reading" }, figureOf(unit), chartOf(unit)?.line),
    el("span", { class: "line" }, icon(activity.icon), el("span", {}, doing), el("span", { class: "target" }, aside)),
    ...troubles.map(({ tone, text }) => el("span", { class: "flag", "data-tone": tone }, text)),
  );
}
