// The way in: the login, and the page of a one-time link.

import { Refusal, post } from "./api.js";
import { h, put } from "./dom.js";
import { failure, field, form, prose } from "./widgets.js";

export function gate(content) {
  document.title = "Sign in · sealspool";
  const brand = h(".brand", h("img", { src: "/assets/icon.svg", alt: "" }), h("strong", "sealspool"));
  put(document.body, h("main.gate", brand, h(".card", content), h("p.muted", "Logins, searches and exports are recorded in the audit log.")));
  document.querySelector("input:not([readonly])")?.focus();
}

export const codeField = () =>
  field("Code from your authenticator", { name: "code", inputmode: "numeric", autocomplete: "one-time-code", maxlength: 7 });

export const passwordField = (label) => field(label, { name: "password", type: "password", autocomplete: "current-password" });

export const newPasswordFields = () => [
  field("New password", { name: "newPassword", type: "password", autocomplete: "new-password", minlength: 12 }, "At least 12 characters"),
  field("The same again", { name: "again", type: "password", autocomplete: "new-password" }),
];

export function newPasswordOf({ newPassword, again }) {
  if (newPassword !== again) throw new Refusal("invalid", "the two passwords differ");
  return newPassword;
}

export function signInForm(notice, enter) {
  const secondStep = h(".slot");
  async function submit(values) {
    try {
      await post("session", values);
      await enter();
    } catch (error) {
      if (error.code !== "codeRequired" || values.code) throw error;
      put(secondStep, codeField()).querySelector("input").focus();
    }
  }
  const name = field("Name", { name: "name", autocomplete: "username", autocapitalize: "none" });
  const help = "On the server, `sealspool user invite NAME --role admin` makes an account, and `sealspool user reset NAME` a new link for one.";
  return [
    h("h1", "Sign in"),
    notice && h("p.muted", notice),
    form([name, passwordField("Password"), secondStep], "Sign in", submit),
    h("details", h("summary", "No account, or a lost password?"), h("p.muted", prose(help))),
  ];
}

export async function invitationForm(secret, enter) {
  const leave = () => {
    history.replaceState(null, "", "/");
    return enter();
  };
  try {
    const { name } = await post("invitation", { secret });
    const submit = (values) => post("invitation/accept", { secret, name: values.name, password: newPasswordOf(values) }).then(leave);
    const nameField = field("Name", { name: "name", value: name, readonly: name != null, autocomplete: "username" });
    return [h("h1", name ? "Choose your password" : "Create the first administrator"), form([nameField, newPasswordFields()], "Continue", submit)];
  } catch (error) {
    return [failure(error), h("button.button", { onclick: leave }, "Go to the login")];
  }
}
