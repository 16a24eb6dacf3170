// Switches the units of a group together.

import { control } from "./controls.js";
import { el, fill } from "./dom.js";
import { building } from "./feed.js";
import { isGateway, valueAt, valueOf } from "./unit.js";
import { counted, naturally } from "./words.js";

/** @import { Control } from "./controls.js" */
/** @import { Point, Unit } from "./unit.js" */

const ALL = "all";
const ROLES = /** @type {const} */ (["power", "mode", "target", "fan"]);

/** @returns {import("./main.js").Sheet} */
export function groupSheet() {
  const names = [...(building.bridge?.groups ?? [])].sort(naturally);
  const options = [...names.map((name) => new Option(name)), new Option("All units", ALL)];
  const [picker, controls, summary] = [el("select", {}, ...options), el("div"), el("p", { class: "quiet" })];
  /** @type {Map<string, Control>} */
  const rows = new Map();

  function members() {
    const isMember = (/** @type {Unit} */ { info }) => picker.value === ALL || info?.groups.includes(picker.value);
    return [...building.units.values()].filter((unit) => isMember(unit) && !isGateway(unit));
  }

  function build() {
    const target = { id: picker.value, name: picker.selectedOptions[0].text };
    rows.clear();
    for (const [key, point] of sharedPoints(members())) rows.set(key, control(target, key, point));
    controls.replaceChildren(...[...rows.values()].map((row) => row.node));
  }

  function draw() {
    const units = members();
    for (const [key, row] of rows) {
      const values = new Set(
        units.filter((unit) => unit.online && unit.info?.points[key]).map((unit) => valueAt(unit, key)),
      );
      row.show({ value: values.size === 1 ? [...values][0] : null });
    }
    const running = units.filter((unit) => valueOf(unit, "power")).length;
    fill(summary, `${counted(units.length, "unit")}, ${running} running. Values show where all agree.`);
    return { title: "Switch a group", subtitle: "For every member that can take the command" };
  }

  picker.addEventListener("change", () => {
    build();
    draw();
  });
  build();
  return {
    node: el("div", {}, el("label", { class: "row" }, el("span", {}, "Group"), picker), summary, controls),
    draw,
  };
}

/** The daily controls, each with every choice and the widest range of any member. @param {Unit[]} units */
function sharedPoints(units) {
  /** @type {Map<string, Point>} */
  const shared = new Map();
  for (const role of ROLES) {
    for (const { info, layout } of units) {
      const key = layout?.roles[role] ?? "";
      const point = info?.points[key];
      if (point?.settable) shared.set(key, widened(shared.get(key) ?? point, point));
    }
  }
  return shared;
}

/** @param {Point} a @param {Point} b @returns {Point} */
function widened(a, b) {
  if (a.choices) return { ...a, choices: [...new Set([...a.choices, ...(b.choices ?? [])])] };
  if (a.type !== "number") return a;
  const [min, max] = [Math.min(a.min ?? 0, b.min ?? 0), Math.max(a.max ?? 0, b.max ?? 0)];
  return { ...a, min, max, step: Math.max(a.step ?? 1, b.step ?? 1) };
}
