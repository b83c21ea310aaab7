// The filters: their names, the one-click views, and the controls that edit them.

import { changed, link } from "./api.js";
import { h, icon } from "./dom.js";
import { ask, choice, select } from "./widgets.js";

export const VIEWS = [
  ["Failed logins", { actions: "login_failed" }],
  ["Admin actions", { categories: "admin" }],
  ["Security incidents", { categories: "security", severities: ["error", "critical"] }],
  ["Changes to the log", { kind: "control" }],
];

/** Those that take any number of values: the parameter, its label and an example. */
const LISTS = [
  ["actions", "Action", "login_failed"],
  ["categories", "Category", "security"],
  ["subjects", "Person, anywhere in the entry", "ana@example.com"],
  ["actorIds", "Actor", "user-123"],
  ["actorTypes", "Actor type", "user"],
  ["ips", "Address or range", "192.0.2.0/24"],
  ["severities", "Severity", "warning, error, critical"],
  ["resourceIds", "Resource", ""],
  ["resourceTypes", "Resource type", "channel"],
  ["hosts", "Host", ""],
  ["apps", "Application", "sshd"],
  ["listeners", "Listener", "sealspool for its own entries"],
];
const LABELS = new Map([...LISTS, ["startDate", "From"], ["endDate", "Until"], ["success", "Success"], ["kind", "Kind"], ["searchText", "Text"], ["q", "Query"], ["origins", "Origin"]]);
const RANGES = [["", "All time"], ["1h", "Last hour"], ["24h", "Last 24 hours"], ["7d", "Last 7 days"], ["30d", "Last 30 days"], ["90d", "Last 90 days"]];

/** The filters among `query`, without the order, the page and the open entry. */
export const filtersOf = (query) => new URLSearchParams([...query].filter(([name]) => LABELS.has(name)));

/** The address of `page` with other filters, which starts again at the first entry. */
export const refiltered = (page, query, changes) => link(page, changed(query, { offset: null, block: null, origin: null, ...changes }));

/** Whether this is one word that uses nothing of the query language. A URL and an IPv6 or hardware address name no field. */
function isPlainWord(text) {
  const namesField = /^[a-z][\w.-]*:(?!\/\/|$)/i.test(text) && !/^[\da-f]*(:[\da-f.]*){2,}$/i.test(text);
  return !namesField && !/\s|\*|^-[^-]|^[("]/.test(text);
}

/** What the search box shows for a view. Entering that again gives the same entries. */
export function searchOf(view) {
  const text = view.get("searchText") ?? "";
  if (!view.has("q") && isPlainWord(text)) return text;
  const phrase = text && `"${text.replaceAll(/["*\\]/g, "\\$&")}"`;
  return phrase && view.has("q") ? `(${view.get("q")}) ${phrase}` : (view.get("q") ?? phrase);
}

/** `submit` gets the changes to the filters. A plain word is looked for as text, whatever signs it holds. */
export function searchBox(submit) {
  const input = h("input", { type: "search", placeholder: "A word, or a query: app:sshd -actor:root", "aria-label": "Search", spellcheck: "false", autocapitalize: "off" });
  function onsubmit(event) {
    event.preventDefault();
    const text = input.value.trim();
    submit(isPlainWord(text) ? { searchText: text, q: null } : { searchText: null, q: text });
  }
  return h("form.search", { role: "search", onsubmit }, icon("search"), input, h("kbd", "/"));
}

const hasPresetRange = (query) => !query.has("endDate") && RANGES.some(([value]) => value === (query.get("startDate") ?? ""));

export function rangeSelect(page, query) {
  const onchange = ({ target }) => (location.hash = refiltered(page, query, { startDate: target.value, endDate: null }));
  const node = select({ "aria-label": "Time range", onchange }, RANGES, query.get("startDate") ?? "");
  if (!hasPresetRange(query)) node.append(h("option", { selected: true, disabled: true }, "Custom range"));
  return node;
}

export function chips(page, query) {
  const all = [...filtersOf(query)].filter(([name]) => name !== "startDate" || !hasPresetRange(query));
  const chip = ([name, value]) => {
    const href = refiltered(page, query, { [name]: query.getAll(name).filter((other) => other !== value) });
    return h("a.chip", { href, title: "Remove this filter" }, h("span.muted", LABELS.get(name)), h("span.text", value), icon("close"));
  };
  return [all.map(chip), all.length > 1 && h("a.clear", { href: link(page) }, "Clear all")];
}

export function editFilters(page, query) {
  const input = (name, label, placeholder) =>
    h("label.field", h("span", label), h("input", { name, placeholder, spellcheck: "false", value: query.getAll(name).join(", ") }));
  const fields = [
    h(".grid",
      input("startDate", "From (UTC)", "2026-01-31, yesterday or 24h"),
      input("endDate", "Until (UTC)", "2026-01-31T18:00:00Z"),
      LISTS.map((list) => input(...list)),
      choice("Outcome", "success", [["", "Any"], ["true", "Success"], ["false", "Failure"]], query.get("success")),
      choice("Kind", "kind", [["", "Events"], ["control", "Changes to the log"], ["all", "Both"]], query.get("kind"))),
    h("p.muted", "Commas separate alternatives. Different fields must all match."),
  ];
  ask("Filters", fields, "Apply", async (values) => {
    // A field that was left alone keeps its values, which may hold commas, or line breaks that no field can.
    const edited = Object.entries(values).filter(([name, text]) => text !== query.getAll(name).join(", ").replaceAll(/[\r\n]/g, ""));
    location.hash = refiltered(page, query, Object.fromEntries(edited.map(([name, text]) => [name, text.split(",").map((it) => it.trim())])));
  });
}
