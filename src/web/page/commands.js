// Sends a command, and words its result.

import { duration, spelled } from "./words.js";

/** @import { Value } from "./unit.js" */
/** @typedef {{tone: string, text: string, needsAttention: boolean, actual?: Value}} Result */

/** @type {Record<string, string>} */
const TONES = { confirmed: "good", accepted: "good", superseded: "plain", adjusted: "warn", unconfirmed: "warn" };

/**
 * @param {string} target A unit or a group.
 * @param {string} key
 * @param {Value} value
 * @returns {Promise<Result>}
 */
export async function send(target, key, value) {
  try {
    const response = await fetch(`api/units/${encodeURIComponent(target)}/set?always_ok`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ [key]: value }),
    });
    if (!response.ok) return trouble(`No result (HTTP ${response.status}): ${(await response.text()).slice(0, 200)}`);
    /** @type {{status: string, message: string | null, elapsed_ms: number, actual?: Record<string, Value>}} */
    const { status, message, elapsed_ms, actual } = await response.json();
    const tone = TONES[status] ?? "bad";
    const text = message ? `${spelled(status)}: ${message}` : `${spelled(status)} in ${duration(elapsed_ms)}`;
    return { tone, text, needsAttention: tone === "warn" || tone === "bad", actual: actual?.[key] ?? value };
  } catch {
    return trouble("No result: the connection was lost. The command may have been carried out.");
  }
}

/** @param {string} text */
const trouble = (text) => ({ tone: "bad", text, needsAttention: true });
