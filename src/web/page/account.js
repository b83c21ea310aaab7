// A person's own password and second factor.

import { post } from "./api.js";
import { h } from "./dom.js";
import { codeField, newPasswordFields, newPasswordOf, passwordField } from "./signin.js";
import { badge, button, card, dialog, empty, form, load, toast } from "./widgets.js";

export async function secondFactorForm(done, otherButton) {
  const { secret, qrCode } = await post("account/second-factor");
  const offer = h(".offer",
    h("img", { src: qrCode, alt: "QR code of the key" }),
    h("", h("p.muted", "Scan this with an authenticator app, or type the key into it."), h("code.key", secret.match(/.{4}/g).join(" "))));
  const submit = (values) => post("account/second-factor/confirm", values).then(() => done());
  return form([offer, codeField(), passwordField("Your password")], "Turn on", submit, otherButton);
}

export function accountPage({ me, restart }) {
  if (me.via !== "password") {
    return { node: empty(`You are signed in as ${me.name}`, "Your password and second factor are kept by your organisation's login.") };
  }
  async function changePassword(values, node) {
    await post("account/password", { password: values.password, newPassword: newPasswordOf(values) });
    node.reset();
    toast("Your password is changed, and your other sessions have ended.");
  }
  const setUp = () => dialog("Set up a second factor", (close) => load(h(""), () => secondFactorForm(restart, button("Cancel", close))));
  const secondFactor = h(".form",
    h("p.muted", "With a second factor, each login also takes a code from an authenticator app. If you lose the device, an administrator resets your account."),
    h(".actions", button(me.hasSecondFactor ? "Move to another device" : "Set up", setUp)));
  return {
    node: h(".page.halves",
      card("Password", h(".body", form([passwordField("Current password"), newPasswordFields()], "Change password", changePassword))),
      card("Second factor", h(".body", secondFactor), me.hasSecondFactor ? badge("good", "On") : badge("warning", "Off"))),
  };
}
