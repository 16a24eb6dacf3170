// Keeps the page's copy of the building up to date.

/** @import { Unit } from "./unit.js" */
/** @typedef {{version: string, mqtt_connected: boolean, buses_down: string[], groups: string[]}} Bridge */

/** The bridge speaks every five seconds. */
const SILENCE_MS = 15_000;
const RETRY_MS = 2000;
const TRENDS_MS = 30_000;

export const building = {
  /** @type {Map<string, Unit>} */
  units: new Map(),
  /** @type {Bridge | undefined} */
  bridge: undefined,
  /** @type {"connecting" | "live" | "lost"} */
  link: "connecting",
};

/**
 * Calls `onChange` at most once a frame, with the units that have changed.
 * @param {(ids: Set<string>) => void} onChange
 */
export function follow(onChange) {
  /** @type {Set<string> | undefined} */
  let changed;
  /** @type {EventSource | undefined} */
  let source;
  let timer = 0;

  /** @param {Iterable<string>} ids */
  function tell(ids = []) {
    if (!changed) {
      const batch = (changed = new Set());
      requestAnimationFrame(() => {
        changed = undefined;
        onChange(batch);
      });
    }
    for (const id of ids) changed.add(id);
  }

  /** @param {() => void} action @param {number} delay */
  function next(action, delay) {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  }

  function lose() {
    source?.close();
    building.link = "lost";
    tell();
    next(connect, RETRY_MS);
  }

  function connect() {
    source?.close();
    clearTimeout(timer);
    // A browser has only six connections to a site, so a hidden tab gives its own up.
    if (document.hidden) return;
    /** The units that the bridge has not named again: a restart may have dropped them. */
    const unseen = new Set(building.units.keys());
    let isWhole = false;
    source = new EventSource("api/events");
    source.addEventListener("error", lose);
    source.addEventListener("units", (event) => {
      const units = /** @type {Unit[]} */ (JSON.parse(event.data));
      for (const news of units) {
        building.units.set(news.id, { ...building.units.get(news.id), ...news });
        unseen.delete(news.id);
      }
      tell(units.map((unit) => unit.id));
      next(lose, SILENCE_MS);
    });
    source.addEventListener("bridge", (event) => {
      building.bridge = JSON.parse(event.data);
      building.link = "live";
      for (const id of unseen) building.units.delete(id);
      tell(unseen);
      unseen.clear();
      if (!isWhole) loadTrends();
      isWhole = true;
      next(lose, SILENCE_MS);
    });
    next(lose, SILENCE_MS);
  }

  async function loadTrends() {
    if (document.hidden || building.link !== "live") return;
    /** @type {({id: string} & NonNullable<Unit["trend"]>)[]} */
    const trends = (await fetchJson("api/trends")) ?? [];
    for (const trend of trends) {
      const unit = building.units.get(trend.id);
      if (unit) unit.trend = trend;
    }
    tell(trends.map((trend) => trend.id));
  }

  document.addEventListener("visibilitychange", () => {
    building.link = "connecting";
    tell();
    connect();
  });
  setInterval(loadTrends, TRENDS_MS);
  connect();
}

/** `undefined` if the bridge cannot be reached, which the page shows already. @param {string} path */
export async function fetchJson(path) {
  try {
    return await (await fetch(path, { signal: AbortSignal.timeout(SILENCE_MS) })).json();
  } catch {
    return undefined;
  }
}
