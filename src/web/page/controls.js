// A row for one point: a control that follows from its type, and what became of the last command.

import { send } from "./commands.js";
import { button, el, fill, set, toast } from "./dom.js";
import { UNKNOWN, shown } from "./words.js";

/** @import { Point, Value } from "./unit.js" */
/**
 * @typedef {object} Reading
 * @property {Value} value
 * @property {Value} [wanted] What has been asked for, and has no result yet.
 * @property {number} [min] The limits at present, where they are narrower than the point's.
 * @property {number} [max]
 * @typedef {{node: HTMLElement, show: (reading: Reading) => void}} Control
 */

/** Presses of − and + gather this long, so that three steps cost the unit one write. */
const GATHER_MS = 600;

/** A label beside a value. @param {string} label @param {string} text */
export function fact(label, text) {
  return el("div", { class: "row fact" }, el("span", {}, label), el("span", {}, text));
}

/** @param {Point} point @returns {Control} */
export function readout(point) {
  const node = fact(point.label, "");
  return { node, show: ({ value }) => fill(node.children[1], shown(point, value)) };
}

/**
 * @param {{id: string, name: string}} target A unit or a group.
 * @param {string} key
 * @param {Point} point
 * @returns {Control}
 */
export function control(target, key, point) {
  /** @type {Reading} */
  let reading = { value: null };
  /** This row's newest command, until its result is in. @type {{value: Value} | undefined} */
  let open;
  /** @type {import("./commands.js").Result | undefined} */
  let result;

  const input =
    point.type === "number" ? stepper(point, ask) : point.type === "button" ? press(point, ask) : choices(point, ask);
  const status = el("p", { class: "result", role: "status" });
  const kind = (point.choices?.length ?? 0) > 3 ? "row wide" : "row";
  const node = el("div", { class: kind, "data-point": key }, el("span", {}, point.label), input.node, status);

  function draw() {
    const wanted = open ? open.value : reading.wanted;
    input.show({ ...reading, wanted });
    const pending = point.type === "button" ? "Pending…" : `Pending: ${shown(point, wanted)}…`;
    const said = wanted === undefined ? result : { tone: "plain", text: pending, needsAttention: false };
    set(fill(status, said?.text), { "data-tone": said?.tone }).classList.toggle("explained", !!said?.needsAttention);
  }

  /** @param {Value} value */
  async function ask(value) {
    const command = (open = { value });
    draw();
    const answer = await send(target.id, key, value);
    if (open !== command) return;
    [open, result] = [undefined, answer];
    draw();
    // The sheet has been closed meanwhile, and bad news must not be lost with it.
    if (answer.needsAttention && !node.isConnected) toast(`${target.name} · ${point.label} · ${answer.text}`);
  }

  return {
    node,
    show(next) {
      // Good news is out of date once something else has changed the value. The command's own change may come after it.
      const isOvertaken = next.value !== reading.value && next.value !== result?.actual;
      if (isOvertaken && !result?.needsAttention) result = undefined;
      reading = next;
      draw();
    },
  };
}

/** @param {Point} point @param {(value: Value) => void} ask @returns {Control} */
function choices(point, ask) {
  const values = point.choices ?? [false, true];
  const buttons = values.map((value) => button({}, () => ask(value), shown(point, value)));
  return {
    node: el("div", { class: "choices", role: "group", "aria-label": point.label }, ...buttons),
    show({ value, wanted }) {
      buttons.forEach((node, i) => {
        set(node, { "aria-pressed": String(values[i] === value) }).classList.toggle("wanted", values[i] === wanted);
      });
    },
  };
}

/** @param {Point} point @param {(value: Value) => void} ask @returns {Control} */
function press(point, ask) {
  const [verb] = point.label.split(" ");
  return { node: button({ class: "button", "aria-label": point.label }, () => ask(true), verb), show() {} };
}

/** @param {Point} point @param {(value: Value) => void} ask @returns {Control} */
function stepper(point, ask) {
  const step = point.step ?? 1;
  const field = el("input", { type: "number", step: String(step), placeholder: UNKNOWN, "aria-label": point.label });
  let [min, max] = [point.min ?? -Infinity, point.max ?? Infinity];
  let [isEdited, timer, resting] = [false, 0, ""];

  // What is typed goes out unchecked: the bridge knows the rules, and says which one is broken.
  function commit() {
    clearTimeout(timer);
    if (!isEdited) return;
    isEdited = false;
    if (Number.isNaN(field.valueAsNumber)) field.value = resting;
    else ask(field.valueAsNumber);
  }

  /** @param {number} direction */
  function nudge(direction) {
    // With nothing to count from, as in a group whose members differ, any guess could go the wrong way.
    if (Number.isNaN(field.valueAsNumber)) return field.focus();
    const from = field.valueAsNumber + direction * step;
    field.value = String(Number(Math.min(max, Math.max(min, Math.round(from / step) * step)).toFixed(3)));
    isEdited = true;
    clearTimeout(timer);
    timer = setTimeout(commit, GATHER_MS);
  }

  field.addEventListener("input", () => {
    clearTimeout(timer);
    isEdited = true;
  });
  field.addEventListener("blur", commit);
  field.addEventListener("keydown", (event) => {
    if (event.key === "Enter") commit();
    // Escape closes the sheet, and must not send half a number on the way.
    else if (event.key === "Escape") isEdited = false;
    else if (event.key === "ArrowUp" || event.key === "ArrowDown") {
      event.preventDefault();
      nudge(event.key === "ArrowUp" ? 1 : -1);
    }
  });

  const lower = button({ "aria-label": `Lower ${point.label}` }, () => nudge(-1), "−");
  const raise = button({ "aria-label": `Raise ${point.label}` }, () => nudge(1), "+");
  return {
    node: el("div", { class: "stepper" }, lower, field, el("span", { class: "quiet" }, point.unit), raise),
    show(reading) {
      [min, max] = [reading.min ?? point.min ?? min, reading.max ?? point.max ?? max];
      resting = String(reading.wanted ?? reading.value ?? "");
      if (!isEdited && field.value !== resting) field.value = resting;
    },
  };
}
