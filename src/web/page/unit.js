// A unit as the bridge sends it, and what can be said about it.

import { UNKNOWN, spelled } from "./words.js";

/**
 * @typedef {{code: string, description: string | null}} Fault
 * @typedef {null | boolean | number | string | Fault[]} Value
 * @typedef {object} Point
 * @property {"boolean" | "choice" | "number" | "faults" | "button"} type
 * @property {string} label
 * @property {"primary" | "setting" | "diagnostic"} category
 * @property {boolean} settable
 * @property {string[]} [choices]
 * @property {string} [unit]
 * @property {number} [min]
 * @property {number} [max]
 * @property {number} [step]
 */

/**
 * @typedef {object} Info
 * @property {string} name
 * @property {string | null} area
 * @property {string} kind
 * @property {string} vendor
 * @property {string | null} model
 * @property {string} bus
 * @property {number} address
 * @property {string} [unit_address]
 * @property {string} [gateway]
 * @property {string[]} groups
 * @property {Record<string, Point>} points
 */

/**
 * @typedef {"power" | "mode" | "selectedMode" | "action" | "temperature" | "target" | "low" | "high" | "min" | "max"
 *   | "fan" | "tank" | "fault" | "faults" | "filter"} Role
 * @typedef {object} Unit
 * @property {string} id
 * @property {boolean} online
 * @property {Info | null} info
 * @property {Pick<Info, "name" | "area" | "bus">} [configured]
 * @property {{roles: Partial<Record<Role, string>>, rare: string[], problems: string[]}} [layout]
 * @property {Record<string, Value> & {pending: Record<string, Value>} | null} state
 * @property {{interval_s: number, temperatures: (number | null)[]}} [trend]
 */

/** The icon and tone of each mode, and of each action that tells more than its mode. @type {Record<string, string[]>} */
const LOOKS = {
  cool: ["cool", "cool"],
  cooling: ["cool", "cool"],
  heat: ["heat", "heat"],
  heating: ["heat", "heat"],
  dry: ["dry", "dry"],
  drying: ["dry", "dry"],
  fan_only: ["fan", "air"],
  auto: ["auto", "air"],
  heat_cool: ["auto", "air"],
};

/** The name, area and bus, which are known before the unit has answered. @param {Unit} unit */
export const placeOf = (unit) => unit.info ?? unit.configured ?? { name: unit.id, area: null, bus: "" };

/** @param {Unit} unit */
export const nameOf = (unit) => placeOf(unit).name;

/** @param {Unit} unit */
export const isGateway = (unit) => unit.info?.kind === "gateway";

/** An offline unit's last values are not passed off as current. @param {Unit} unit @param {string | undefined} key */
export const valueAt = (unit, key) => (unit.online && key ? (unit.state?.[key] ?? null) : null);

/** @param {Unit} unit @param {Role} role */
export const valueOf = (unit, role) => valueAt(unit, unit.layout?.roles[role]);

/** @param {Unit} unit @param {Role} role */
export function numberOf(unit, role) {
  const value = valueOf(unit, role);
  return typeof value === "number" ? value : undefined;
}

/** @param {Unit} unit */
export function faultsOf(unit) {
  const faults = valueOf(unit, "faults");
  if (Array.isArray(faults) && faults.length) return faults.map(faultText);
  return valueOf(unit, "fault") ? ["Fault"] : [];
}

/** @param {Fault} fault */
function faultText({ code, description }) {
  if (!description) return `Fault ${code}`;
  // A short code is what the wall controller shows. A long one only repeats the description.
  return code.length <= 6 ? `${code} · ${spelled(description)}` : spelled(description);
}

/** What somebody should see to, worst first. @param {Unit} unit */
export function troublesOf(unit) {
  const raised = unit.layout?.problems.filter((key) => valueAt(unit, key)) ?? [];
  const warnings = raised.map((key) => `Check: ${unit.info?.points[key].label}`);
  if (valueOf(unit, "filter")) warnings.unshift("Clean the filter");
  return [
    ...faultsOf(unit).map((text) => ({ tone: "bad", text })),
    ...warnings.map((text) => ({ tone: "warn", text })),
  ];
}

/** What the unit is doing. @param {Unit} unit @returns {{icon: string, tone: string, text: string}} */
export function activityOf(unit) {
  if (!unit.online) return { icon: "alert", tone: "plain", text: unit.info ? "Not answering" : "No answer yet" };
  const [power, mode, action, fan] = /** @type {const} */ (["power", "mode", "action", "fan"]).map((r) =>
    valueOf(unit, r),
  );
  if (isGateway(unit)) return { icon: "gateway", tone: "plain", text: "Gateway" };
  if (power === false) return { icon: "power", tone: "plain", text: "Off" };
  if (typeof mode === "string") {
    const doing = typeof action === "string" && action !== "off" ? action : mode;
    const [icon, tone] = LOOKS[doing] ?? LOOKS[mode] ?? LOOKS.auto;
    const isWaiting = doing === "idle" || (doing === "fan" && mode !== "fan_only");
    return { icon, tone, text: isWaiting ? `${spelled(mode)}, ${doing}` : spelled(doing) };
  }
  if (power && typeof fan === "string") return { icon: "fan", tone: "air", text: `Fan ${spelled(fan).toLowerCase()}` };
  return { icon: "power", tone: power ? "air" : "plain", text: power ? "On" : spelled(unit.info?.kind ?? "") };
}

/** The one figure that stands for the unit, and its unit of measure. @param {Unit} unit @returns {[string, string]} */
export function headlineOf(unit) {
  if (!unit.online) return ["Offline", ""];
  const temperature = numberOf(unit, "temperature");
  if (temperature !== undefined) return [temperature.toFixed(1), "°C"];
  const count = valueAt(unit, "unit_count");
  if (typeof count === "number") return [String(count), count === 1 ? "unit" : "units"];
  const power = valueOf(unit, "power");
  if (unit.layout?.roles.temperature) return [UNKNOWN, "°C"];
  return [power === null ? "Online" : power ? "On" : "Off", ""];
}

/** The set-point or range, or nothing. @param {Unit} unit */
export function targetOf(unit) {
  const [target, low, high] = [numberOf(unit, "target"), numberOf(unit, "low"), numberOf(unit, "high")];
  if (target !== undefined) return `${target}°`;
  return low !== undefined && high !== undefined ? `${low}–${high}°` : "";
}
