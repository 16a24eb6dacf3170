// Each bus's figures and latest frames, and the dump.

import { arrange, button, byId, el, fill, notice, toast } from "./dom.js";
import { fetchJson } from "./feed.js";
import { UNKNOWN, duration, spelled } from "./words.js";

/**
 * @typedef {{at_ms: number, address: number, request: string, data: string, error: string | null, took_ms: number}} Frame
 * @typedef {object} Bus
 * @property {string} name
 * @property {string} port
 * @property {boolean} connected
 * @property {string | null} problem
 * @property {number} devices
 * @property {number} devices_online
 * @property {number | null} sweep_ms
 * @property {number} load
 * @property {number} transactions
 * @property {Record<string, number>} errors
 * @property {number} exceptions
 * @property {Frame[]} frames
 */

const REFRESH_MS = 2000;
const clock = new Intl.DateTimeFormat(undefined, {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
  hourCycle: "h23",
});

/** @type {Map<string, ReturnType<typeof card>>} */
const cards = new Map();
let isLoading = false;

export function startBuses() {
  setInterval(refreshBuses, REFRESH_MS);
  byId("download").addEventListener("click", download);
}

/** Does nothing while the buses are out of sight. */
export async function refreshBuses() {
  if (isLoading || document.hidden || byId("buses-view").hidden) return;
  isLoading = true;
  /** @type {Bus[] | undefined} */
  const buses = await fetchJson("api/buses");
  isLoading = false;
  if (!buses) return;
  const nodes = buses.map((bus, index) => {
    const view = cards.get(bus.name) ?? card(index === 0);
    cards.set(bus.name, view);
    view.show(bus);
    return view.node;
  });
  arrange(byId("bus-list"), nodes);
}

/** @param {boolean} isOpen */
function card(isOpen) {
  /** @type {Frame[]} */
  let frames = [];
  let isPaused = false;
  const [summary, rows] = [el("div"), el("tbody")];
  const head = el(
    "tr",
    {},
    ...["Time", "Address", "Result", "Request", "Took", "Data"].map((text) => el("th", {}, text)),
  );
  const pause = button(
    { class: "button" },
    () => {
      isPaused = !isPaused;
      fill(pause, isPaused ? "Resume" : "Pause");
    },
    "Pause",
  );
  const table = el("div", { class: "frames" }, el("table", {}, el("thead", {}, head), rows));
  const details = el("details", { open: isOpen ? "" : undefined }, el("summary", {}, "Latest frames"), pause, table);

  function drawFrames() {
    if (details.open && !isPaused) fill(rows, ...frames.map(frameRow));
  }

  details.addEventListener("toggle", drawFrames);
  return {
    node: el("section", { class: "bus card" }, summary, details),
    /** @param {Bus} bus */
    show(bus) {
      fill(summary, heading(bus), bus.problem && notice({ tone: "bad", text: bus.problem }), figures(bus));
      frames = bus.frames;
      drawFrames();
    },
  };
}

/** @param {Bus} bus */
function heading({ name, port, connected, devices, devices_online }) {
  const [tone, text] = !connected
    ? ["bad", "Port closed"]
    : devices_online === devices
      ? ["good", "Working"]
      : devices_online
        ? ["warn", "Some do not answer"]
        : ["bad", "Nothing answers"];
  const state = el("p", { class: "state", "data-tone": tone }, text);
  return el("header", {}, el("h2", {}, name), el("span", { class: "quiet" }, port), state);
}

/** @param {Bus} bus */
function figures(bus) {
  /** @param {string} label @param {string} value @param {string[]} notes */
  const figure = (label, value, ...notes) =>
    el(
      "div",
      {},
      el("dt", { class: "quiet" }, label),
      el("dd", {}, value),
      ...notes.map((note) => el("dd", { class: "quiet" }, note)),
    );
  const errors = Object.entries(bus.errors);
  const total = errors.reduce((sum, [, count]) => sum + count, 0);
  return el(
    "dl",
    {},
    figure("Devices answering", `${bus.devices_online} of ${bus.devices}`),
    figure("Sweep", bus.sweep_ms === null ? UNKNOWN : duration(bus.sweep_ms)),
    figure("Load", `${Math.round(bus.load * 100)} %`),
    figure("Transactions", bus.transactions.toLocaleString("en")),
    figure("Exception replies", bus.exceptions.toLocaleString("en")),
    figure("Errors", total.toLocaleString("en"), ...errors.map(([kind, count]) => `${spelled(kind)}: ${count}`)),
  );
}

/** @param {Frame} frame */
function frameRow({ at_ms, address, request, error, took_ms, data }) {
  const cells = [clock.format(at_ms), String(address), error ? spelled(error) : "OK", request, duration(took_ms), data];
  return el("tr", { "data-tone": error ? "bad" : undefined }, ...cells.map((text) => el("td", {}, text)));
}

/** Every device is read afresh for it, which takes a while on a full bus. */
async function download() {
  const trigger = /** @type {HTMLButtonElement} */ (byId("download"));
  const label = trigger.textContent;
  fill(trigger, "Reading every device…").disabled = true;
  try {
    const response = await fetch("api/dump", { method: "POST" });
    if (!response.ok) throw new Error(await response.text());
    const href = URL.createObjectURL(await response.blob());
    el("a", { href, download: "hvac2mqtt-dump.toml" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    toast(`The dump could not be made: ${error instanceof Error ? error.message : error}`);
  }
  fill(trigger, label).disabled = false;
}
