// Accounts and API tokens, for administrators.

import { get, logLink, post, request } from "./api.js";
import { h } from "./dom.js";
import { day } from "./format.js";
import { ask, badge, button, card, choice, copyButton, dialog, empty, field, load, table } from "./widgets.js";

const ROLES = [
  ["viewer", "Viewer: reads the log"],
  ["compliance-officer", "Compliance officer: also exports, verifies and signs off"],
  ["admin", "Admin: also manages access"],
];
const LIVES = [["90d", "In 90 days"], ["30d", "In 30 days"], ["365d", "In a year"], ["", "Never"]];

const reveal = (title, advice, secret) =>
  dialog(title, (close) =>
    h(".form", h("p.muted", advice), h("pre.secret", secret), h(".actions", button("Done", close, "primary"), copyButton(secret))));

const revealLink = ({ link }) => reveal("One-time link", "Whoever opens it chooses the password. It works once, for 24 hours.", link);

export function accessPage({ me, signal }) {
  const node = h(".page");
  const refresh = () => load(node, async () => {
    const [{ users }, { tokens }] = await Promise.all([get("users", { signal }), get("tokens", { signal })]);
    return [usersCard(users, tokens, me, refresh), tokensCard(tokens, refresh)];
  });
  return { node: refresh() };
}

/** Names the tokens that an account made, which outlast its removal. */
function remainingTokens(account, tokens) {
  const theirs = tokens.filter((token) => !token.isCreatorRemoved && token.creatorAccount?.toLowerCase() === account.toLowerCase());
  return theirs.length > 0 && h("p", `The tokens that they made keep working until you revoke them: ${theirs.map((token) => token.name).join(", ")}.`);
}

function creatorOf({ createdBy, creatorAccount, isCreatorRemoved }) {
  if (!createdBy) return h("a", { href: logLink({ actions: "api_key_created" }) }, "See the log");
  const name = creatorAccount && creatorAccount !== createdBy ? `${createdBy}, from ${creatorAccount}` : createdBy;
  return h("span", name, isCreatorRemoved && [" ", badge("warning", "Account removed")]);
}

function usersCard(users, tokens, me, refresh) {
  const invite = () => ask("Invite a person", [field("Name", { name: "name" }, "Such as an email address"), choice("Role", "role", ROLES)],
    "Make the link", (values) => post("users", values).then(revealLink).then(refresh));

  function actions({ name, role }) {
    const path = `users/${encodeURIComponent(name)}`;
    const changeRole = () => ask(`Change the role of ${name}`, choice("Role", "role", ROLES, role), "Change",
      (body) => request("PATCH", path, { body }).then(refresh));
    const reset = () => ask(`Reset ${name}?`, h("p", "The password and the second factor stop working at once, and you get a new link to pass on."),
      "Reset", () => post(`${path}/reset`).then(revealLink).then(refresh));
    const remove = () => ask(`Remove ${name}?`, [h("p", "Their sessions end at once. What they did stays in the log."), remainingTokens(name, tokens)],
      "Remove", () => request("DELETE", path).then(refresh));
    return h(".actions.end", button("Change role", changeRole, "small"), button("Reset", reset, "small"), button("Remove", remove, "small.danger"));
  }

  const rows = users.map((user) => [
    h("a", { href: logLink({ actorIds: user.name }) }, user.name),
    user.role,
    !user.hasPassword ? badge("plain", "Invited") : user.hasSecondFactor ? badge("good", "Password and second factor") : badge("warning", "Password only"),
    day(user.createdAt),
    user.name === me.name ? h(".actions.end.muted", "You") : actions(user),
  ]);
  return card("People", table(["Name", "Role", "Signs in with", "Created", ""], rows), button("Invite", invite, "small.primary"));
}

function tokensCard(tokens, refresh) {
  const fields = () => [
    field("Name", { name: "name" }, "The log names its acts as token:NAME"),
    choice("Role", "role", [["writer", "Writer: adds events and reads nothing"], ...ROLES]),
    choice("Expires", "expiresIn", LIVES),
  ];
  const create = () => ask("Create a token", fields(), "Create", async (values) => {
    const { token } = await post("tokens", { ...values, expiresIn: values.expiresIn || null });
    reveal("Your new token", "It is shown this once. Send it as Authorization: Bearer TOKEN.", token);
    refresh();
  });
  const revoke = (name) => ask(`Revoke ${name}?`, h("p", "Programs that use it are refused at once."), "Revoke",
    () => request("DELETE", `tokens/${encodeURIComponent(name)}`).then(refresh));
  const rows = tokens.map((token) => [
    h("a", { href: logLink({ actorIds: `token:${token.name}` }) }, token.name),
    token.role,
    !token.expiresAt ? "Never" : Date.parse(token.expiresAt) < Date.now() ? badge("warning", "Expired") : day(token.expiresAt),
    day(token.createdAt),
    creatorOf(token),
    h(".actions.end", button("Revoke", () => revoke(token.name), "small.danger")),
  ]);
  const body = rows.length ? table(["Name", "Role", "Expires", "Created", "Made by", ""], rows) : empty("No tokens", "A token lets a program read the log, or add events and get a receipt.");
  return card("API tokens", body, button("Create token", create, "small"));
}
