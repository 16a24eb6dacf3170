// The line of a room's recent temperatures.

import { svg } from "./dom.js";
import { numberOf } from "./unit.js";
import { duration } from "./words.js";

/** @import { Unit } from "./unit.js" */

/** The least range that the height stands for, so that a steady room draws a steady line. */
const LEAST_RANGE = 2;

/** The line and its caption, once there is something to draw. @param {Unit} unit */
export function chartOf(unit) {
  if (!unit.trend || !unit.online) return undefined;
  const samples = [...unit.trend.temperatures, numberOf(unit, "temperature") ?? null];
  const known = samples.filter((sample) => sample !== null);
  if (known.length < 2) return undefined;

  const [low, high] = [Math.min(...known), Math.max(...known)];
  const range = Math.max(high - low, LEAST_RANGE);
  const steps = samples.map((sample, index) => {
    if (sample === null) return "";
    const y = 50 - ((sample - (low + high) / 2) / range) * 100;
    // A gap in the readings is a gap in the line.
    return `${typeof samples[index - 1] === "number" ? "L" : "M"}${index} ${y.toFixed(1)}`;
  });
  const frame = { class: "chart", viewBox: `0 0 ${samples.length - 1} 100`, preserveAspectRatio: "none" };
  const extent = low === high ? low.toFixed(1) : `${low.toFixed(1)} to ${high.toFixed(1)}`;
  return {
    line: svg("svg", { ...frame, "aria-hidden": "true" }, svg("path", { d: steps.join("") })),
    caption: `${extent} °C in the last ${duration((samples.length - 1) * unit.trend.interval_s * 1000)}`,
  };
}
