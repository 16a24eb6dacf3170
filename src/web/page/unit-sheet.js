// All that one unit reports, with a control for each point that can be set.

import { chartOf } from "./chart.js";
import { control, fact, readout } from "./controls.js";
import { el, fill, icon, notice, set } from "./dom.js";
import { building } from "./feed.js";
import { figureOf } from "./tile.js";
import { activityOf, numberOf, placeOf, troublesOf, valueAt } from "./unit.js";
import { spelled } from "./words.js";

/** @import { Control } from "./controls.js" */
/** @import { Info, Unit } from "./unit.js" */

/** @param {string} id @returns {import("./main.js").Sheet} */
export function unitSheet(id) {
  const [notices, hero, points] = [el("div"), el("div", { class: "hero" }), el("div")];
  /** @type {Map<string, Control>} */
  const rows = new Map();
  /** The `info` that the rows were built from. */
  let built = "null";

  return {
    node: el("div", {}, notices, hero, points),
    draw() {
      const unit = building.units.get(id) ?? { id, online: false, info: null, state: null };
      const info = JSON.stringify(unit.info);
      if (info !== built) points.replaceChildren(...build(unit, rows));
      built = info;

      const advice = "This unit does not answer. Check its power, its address and the wiring.";
      fill(notices, ...(unit.online ? troublesOf(unit) : [{ tone: "bad", text: advice }]).map(notice));
      drawHero(hero, unit);
      for (const fieldset of points.querySelectorAll("fieldset")) fieldset.disabled = !unit.online;
      const { target, low, high } = unit.layout?.roles ?? {};
      const limits = { min: numberOf(unit, "min"), max: numberOf(unit, "max") };
      for (const [key, row] of rows) {
        const isTarget = [target, low, high].includes(key);
        row.show({ value: valueAt(unit, key), wanted: unit.state?.pending[key], ...(isTarget && limits) });
      }
      const { vendor, model } = unit.info ?? {};
      const { name: title, area } = placeOf(unit);
      return { title, subtitle: [area !== title && area, vendor, model].filter(Boolean).join(" · ") };
    },
  };
}

/** @param {HTMLElement} hero @param {Unit} unit */
function drawHero(hero, unit) {
  const [activity, chart] = [activityOf(unit), chartOf(unit)];
  fill(
    set(hero, { "data-tone": activity.tone }),
    el("div", {}, figureOf(unit), el("p", { class: "doing" }, icon(activity.icon), activity.text)),
    chart && el("figure", {}, chart.line, el("figcaption", { class: "quiet" }, chart.caption)),
  ).hidden = !unit.online;
}

/** The daily controls, then the rest in folds. @param {Unit} unit @param {Map<string, Control>} rows */
function build({ id, info, layout }, rows) {
  rows.clear();
  if (!info || !layout) return [];
  const { roles, rare } = layout;
  /** @type {Record<"controls" | "readings" | "setting" | "diagnostic", HTMLElement[]>} */
  const parts = { controls: [], readings: [], setting: [], diagnostic: [] };
  for (const [key, point] of Object.entries(info.points)) {
    if (!point.settable && (key === roles.temperature || key === roles.action)) continue;
    const row = point.settable ? control({ id, name: info.name }, key, point) : readout(point);
    rows.set(key, row);
    // The mode says the same as the selected mode, except while the unit is off.
    const isAside = rare.includes(key) || (key === roles.selectedMode && roles.mode);
    if (point.category !== "primary") parts[point.category].push(row.node);
    else if (isAside) parts[point.settable ? "setting" : "diagnostic"].push(row.node);
    else parts[point.settable ? "controls" : "readings"].push(row.node);
  }
  return [
    el("fieldset", {}, ...parts.controls, ...parts.readings),
    ...fold("Settings", parts.setting),
    ...fold("Diagnostics", parts.diagnostic, !parts.controls.length),
    el("details", {}, el("summary", {}, "About"), ...facts(info)),
  ];
}

/** @param {string} title @param {HTMLElement[]} rows */
function fold(title, rows, isOpen = false) {
  const attributes = { open: isOpen ? "" : undefined };
  return rows.length ? [el("details", attributes, el("summary", {}, title), el("fieldset", {}, ...rows))] : [];
}

/** Whatever else `info` holds, so that a driver's own facts show too. @param {Info} info */
function facts({ name, points, kind, groups, ...rest }) {
  const entries = Object.entries({ kind: spelled(kind), ...rest, groups: groups.join(", ") });
  return entries.flatMap(([key, value]) => (value === null || value === "" ? [] : fact(spelled(key), String(value))));
}
