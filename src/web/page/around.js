// The list of one entry among its neighbours from the same host.

import { changed, link, logLink } from "./api.js";
import { h, icon } from "./dom.js";
import { counted, number } from "./format.js";

const DEFAULT_LIMIT = 21;
const MAX_LIMIT = 1000;
/** The changes to an address that end this view. */
export const NOT_AROUND = { around: null, limit: null };

/** It leaves the list's filters behind, since they would hide what else happened. */
export const aroundLink = ({ blockNumber, origin }) => logLink({ around: blockNumber, origins: origin });

const aroundLimit = (view) => Number(view.get("limit") ?? DEFAULT_LIMIT);
export const isCentre = (view, entry) => view.get("around") === String(entry.blockNumber);

export function aroundChip(view) {
  const href = link("log", changed(view, NOT_AROUND));
  return h("a.chip", { href, title: "Leave the surrounding entries" }, h("span.muted", "Around"), h("span.text", `block ${number(view.get("around"))}`), icon("close"));
}

export function aroundFooter(view, { entries, hasMore }) {
  const centre = entries.find((entry) => isCentre(view, entry));
  const sender = centre?.syslog?.hostname ?? `the listener ${centre?.source?.listener}`;
  const limit = Math.min(MAX_LIMIT, 2 * aroundLimit(view) - 1);
  return [
    h("span.count", { role: "status" }, `${counted(entries.length, "entry", "entries")} from ${sender}`),
    hasMore && limit > aroundLimit(view) && h("a.button.small", { href: link("log", changed(view, { limit })) }, "Show more"),
  ];
}
