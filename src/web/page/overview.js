// Every unit as a tile: counted, filtered, searched, and sorted into areas or buses.

import { arrange, button, byId, el, fill, set } from "./dom.js";
import { building } from "./feed.js";
import { drawTile } from "./tile.js";
import { activityOf, faultsOf, isGateway, nameOf, placeOf, troublesOf, valueOf } from "./unit.js";
import { naturally } from "./words.js";

/** @import { Unit } from "./unit.js" */

/** @type {{label: string, tone?: string, holds: (unit: Unit) => boolean}[]} */
const FILTERS = [
  { label: "Units", holds: () => true },
  { label: "Running", holds: (unit) => valueOf(unit, "power") === true },
  { label: "Faults", tone: "bad", holds: (unit) => faultsOf(unit).length > 0 },
  { label: "Filter due", tone: "warn", holds: (unit) => valueOf(unit, "filter") === true },
  { label: "Offline", tone: "bad", holds: (unit) => !unit.online },
];

const search = /** @type {HTMLInputElement} */ (byId("search"));
/** @type {Map<string, HTMLElement>} */
const tiles = new Map();
/** @type {Map<string, HTMLElement>} */
const sections = new Map();
let [filter, arrangement] = [FILTERS[0], "area"];
/** @type {(id: string) => void} */
let openUnit;

const counters = FILTERS.map((chosen) =>
  button(
    { class: "card" },
    () => {
      filter = filter === chosen ? FILTERS[0] : chosen;
      layOut();
    },
    el("b"),
    el("span", { class: "quiet" }, chosen.label),
  ),
);

/** @param {(id: string) => void} onOpen */
export function startOverview(onOpen) {
  openUnit = onOpen;
  byId("filters").append(...counters);
  search.addEventListener("input", layOut);
  const buttons = byId("arrange").querySelectorAll("button");
  for (const chosen of buttons) {
    chosen.addEventListener("click", () => {
      arrangement = chosen.value;
      for (const node of buttons) set(node, { "aria-pressed": String(node === chosen) });
      layOut();
    });
  }
  layOut();
}

/** @param {Set<string>} ids The units that have changed. */
export function updateOverview(ids) {
  for (const id of ids) {
    const unit = building.units.get(id);
    if (!unit) {
      tiles.delete(id);
      continue;
    }
    const tile = tiles.get(id) ?? button({ class: "tile card", "data-unit": id }, () => openUnit(id));
    tiles.set(id, tile);
    drawTile(tile, unit);
  }
  layOut();
}

/**
 * The unit's heading, after a digit that ranks it.
 * @param {Unit} unit
 * @param {Map<unknown, number>} sizes How many units each area has.
 */
function sectionOf(unit, sizes) {
  const { name, area, bus } = placeOf(unit);
  if (arrangement === "bus") return `1${bus}`;
  if (!area) return isGateway(unit) ? "3Gateways" : "2No area";
  // Such a heading would only repeat the name on its one tile.
  return sizes.get(area) === 1 && name.includes(area) ? "0Rooms" : `1${area}`;
}

/** A bus is in the order of its addresses. @param {Unit} unit */
function orderOf(unit) {
  if (arrangement === "area" || !unit.info) return nameOf(unit);
  return `${unit.info.address} ${isGateway(unit) ? "" : (unit.info.unit_address ?? "")}`;
}

/** @param {Unit} unit */
function searchable(unit) {
  const { id, info } = unit;
  const { name, area, bus } = placeOf(unit);
  const troubles = troublesOf(unit).map((trouble) => trouble.text);
  const names = [id, name, area, bus, info?.vendor, info?.model, ...(info?.groups ?? [])];
  return folded([...names, ...troubles, activityOf(unit).text].join(" "));
}

/** Without case or accents. @param {string} text */
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function layOut() {
  const units = [...building.units.values()];
  FILTERS.forEach((each, i) => {
    const count = units.filter(each.holds).length;
    set(counters[i], { "aria-pressed": String(each === filter), "data-tone": count ? each.tone : undefined });
    fill(counters[i].children[0], count.toLocaleString("en"));
  });

  const sizes = new Map();
  for (const { area } of units.map(placeOf)) sizes.set(area, (sizes.get(area) ?? 0) + 1);
  const terms = folded(search.value).split(/\s+/).filter(Boolean);
  /** @type {Map<string, {order: string, tile: HTMLElement}[]>} */
  const members = new Map();
  for (const unit of units.filter(filter.holds)) {
    const [tile, text, key] = [tiles.get(unit.id), terms.length ? searchable(unit) : "", sectionOf(unit, sizes)];
    if (!tile || !terms.every((term) => text.includes(term))) continue;
    if (!members.has(key)) members.set(key, []);
    members.get(key)?.push({ order: orderOf(unit), tile });
  }

  const sorted = [...members].sort(([a], [b]) => naturally(a[0], b[0]) || naturally(a.slice(1), b.slice(1)));
  const nodes = sorted.map(([key, list]) => {
    const section = sections.get(key) ?? el("section", {}, el("h2", {}, key.slice(1)), el("div", { class: "tiles" }));
    sections.set(key, section);
    arrange(
      section.children[1],
      list.sort((a, b) => naturally(a.order, b.order)).map((member) => member.tile),
    );
    return section;
  });
  arrange(byId("sections"), nodes);
  fill(byId("empty"), units.length ? "No unit matches." : "Looking for units…").hidden = nodes.length > 0;
}
