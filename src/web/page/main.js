// Puts the page together: the two views, the sheet over them, and the state of the connection.

import { refreshBuses, startBuses } from "./buses.js";
import { byId, fill, notice, set } from "./dom.js";
import { building, follow } from "./feed.js";
import { groupSheet } from "./group.js";
import { startOverview, updateOverview } from "./overview.js";
import { unitSheet } from "./unit-sheet.js";

/** @typedef {{node: HTMLElement, draw: () => {title: string, subtitle: string}}} Sheet */

const dialog = /** @type {HTMLDialogElement} */ (byId("sheet"));
/** @type {Sheet | undefined} */
let sheet;

/** @param {Sheet} opened */
function open(opened) {
  sheet = opened;
  byId("sheet-body").replaceChildren(sheet.node);
  drawSheet();
  dialog.showModal();
}

function drawSheet() {
  const heading = sheet?.draw();
  fill(byId("sheet-title"), heading?.title);
  fill(byId("sheet-subtitle"), heading?.subtitle);
}

function showView() {
  const current = location.hash === "#buses" ? "buses" : "units";
  for (const view of ["units", "buses"]) {
    byId(`${view}-view`).hidden = view !== current;
    set(byId(`to-${view}`), { "aria-current": view === current ? "page" : undefined });
  }
  refreshBuses();
}

function drawConnection() {
  const { link, bridge } = building;
  const [tone, text] = { connecting: ["plain", "Connecting"], live: ["good", "Live"], lost: ["bad", "No link"] }[link];
  fill(set(byId("link"), { "data-tone": tone }), text);
  document.body.classList.toggle("stale", link !== "live" && !!bridge);

  const troubles = [];
  if (link === "lost") troubles.push("The bridge cannot be reached, so what you see may be out of date. Trying again…");
  else if (bridge) {
    if (!bridge.mqtt_connected) troubles.push("The MQTT broker is not connected. This page still works.");
    if (bridge.buses_down.length)
      troubles.push(`The port is closed for ${bridge.buses_down.join(", ")}. Buses says why.`);
  }
  fill(byId("notices"), ...troubles.map((text) => notice({ tone: "bad", text })));
  fill(byId("version"), bridge && `hvac2mqtt ${bridge.version}`);
}

dialog.addEventListener("close", () => {
  // This event comes late: another sheet may have opened since.
  if (dialog.open) return;
  sheet = undefined;
  byId("sheet-body").replaceChildren();
});
dialog.addEventListener("click", (event) => {
  const isBackdrop = event.target === dialog && event.clientX < dialog.getBoundingClientRect().left;
  if (isBackdrop) dialog.close();
});
byId("sheet-close").addEventListener("click", () => dialog.close());
byId("open-groups").addEventListener("click", () => open(groupSheet()));
addEventListener("hashchange", showView);

startOverview((id) => open(unitSheet(id)));
startBuses();
showView();
follow((ids) => {
  updateOverview(ids);
  drawConnection();
  drawSheet();
});
