// The log's integrity as every page shows it, and "verify now".

import { get, link, post } from "./api.js";
import { h, icon, put } from "./dom.js";
import { ago, counted, number } from "./format.js";
import { button, toast } from "./widgets.js";

const POLL_MS = 10_000;
const PROGRESS_MS = 400;
const VERDICTS = {
  tampered: ["critical", "Tampered"],
  damaged: ["critical", "Damaged"],
  unconfirmed: ["warning", "Unconfirmed"],
  damage_acknowledged: ["warning", "Damage acknowledged"],
};

/** `status` is the last that came, `error` why the newest did not, and `progress` the share verified so far. */
let now = {};
const changes = new EventTarget();

function tell(news) {
  now = { ...now, ...news };
  changes.dispatchEvent(new Event("change"));
}

/** Keeps `node` filled with what `make` says of the newest state. It is left alone while that says the same. */
export function follow(node, signal, make) {
  function redraw() {
    const next = put(node.cloneNode(), make(now));
    if (!next.isEqualNode(node)) node.replaceChildren(...next.childNodes);
  }
  changes.addEventListener("change", redraw, { signal });
  redraw();
  return node;
}

const refresh = () => get("status").then((status) => tell({ status, error: null }), (error) => tell({ error }));

export function watchStatus(signal) {
  now = {};
  const timer = setInterval(() => document.hidden || refresh(), POLL_MS);
  document.addEventListener("visibilitychange", () => document.hidden || refresh(), { signal });
  signal.addEventListener("abort", () => clearInterval(timer));
  refresh();
}

async function verifyNow() {
  tell({ progress: 0 });
  const advance = ({ progress }) => now.progress != null && progress > now.progress && tell({ progress });
  const timer = setInterval(() => get("verify").then(advance, () => {}), PROGRESS_MS);
  const report = await post("verify").catch(toast);
  clearInterval(timer);
  await refresh();
  tell({ progress: null });
  const stillFails = now.status && (now.status.lastVerification?.isValid === false || openAlarm(now.status));
  if (report?.isValid) toast(stillFails ? "The files agree with each other, but the finding from outside evidence stands." : report.summary);
}

/** The problems besides a failed verification, which has its own place on the page. */
export const otherProblems = ({ problems, lastVerification: last }) =>
  problems.filter((problem) => last?.isValid !== false || !problem.startsWith(last.summary));

/** The words of an integrity alarm that nothing has answered, if there is one. */
export const openAlarm = ({ parts }) => parts.find((part) => part.kind === "alarm")?.problem;

/** The tone and the word for the log's integrity. An earlier pass does not outweigh an alarm. */
export function verdictOf(status) {
  const last = status.lastVerification;
  if (last?.isValid !== false && openAlarm(status)) return ["critical", "Unanswered alarm"];
  if (!last) return ["warning", "Not verified yet"];
  if (VERDICTS[last.verdict]) return VERDICTS[last.verdict];
  if (last.hasMirrorAlarm) return ["critical", "Mirror alarm"];
  return last.isValid ? ["good", "Intact"] : ["critical", "Not intact"];
}

export const verdictIcon = (tone) => icon({ good: "intact", warning: "shield", critical: "alarm" }[tone]);

export function integrityStrip(me, signal) {
  const verdict = follow(h("a.verdict", { href: link("integrity"), "aria-live": "polite" }), signal, ({ status, error }) => {
    if (error) return h("span.pill.warning", icon("alarm"), "Status unknown");
    if (!status) return null;
    const last = status.lastVerification;
    const [tone, word] = verdictOf(status);
    const anchored = last?.anchoredEntries ? `anchored to block ${number(last.anchoredEntries - 1)}` : "not anchored";
    const others = otherProblems(status).length;
    const isFleet = status.mirroredLogs != null;
    return [
      others > 0 && h(status.alarmedLogs ? "span.pill.critical" : "span.pill.warning", counted(others, "problem")),
      last && h("span.muted.wide", `Verified ${ago(last.verifiedAt, status.checkedAt)}`, !isFleet && `, ${anchored}`),
      h(`span.pill.${tone}`, verdictIcon(tone), isFleet && tone === "good" ? "Copies intact" : word),
    ];
  });
  const action = me.isOfficer && follow(h(".verify"), signal, ({ progress }) =>
    progress == null
      ? button("Verify now", verifyNow)
      : h("label.muted", `Verifying ${Math.round(progress * 100)}%`, h("progress", { value: progress })));
  return h(".strip", verdict, action);
}

export const alarmBanner = (signal) =>
  follow(h(".alarm", { role: "alert" }), signal, ({ status }) => {
    const last = status?.lastVerification;
    const ofLogs = status?.alarmedLogs > 0 && `${counted(status.alarmedLogs, "mirrored log has", "mirrored logs have")} an alarm.`;
    const unanswered = status && openAlarm(status) && "An integrity alarm is unanswered.";
    const words = last?.isValid === false ? last.summary : ofLogs || unanswered;
    return words && [icon("alarm"), h("span", words), h("a", { href: link("integrity") }, "See the findings")];
  });

export const originLabel = (signal) =>
  follow(h("small"), signal, ({ status }) => status && (status.mirroredLogs != null ? counted(status.mirroredLogs, "mirrored log") : status.log.origin?.split("/")[0]));
