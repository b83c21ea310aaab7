//! What an audit event means: its action and its resource, by the type of its main record.

use std::borrow::Cow;

use super::records::Parsed;
use crate::{normalize::values, syslog::auditd::Origin};

/// Who counts as the actor.
#[derive(Clone, Copy, PartialEq)]
pub enum Actor {
    /// Who logged in, if anybody did.
    Login,
    /// The account that the record names, since it is about to log in or out.
    Account,
    /// Who logged in, or before a login the account that the record names.
    LoginOrAccount,
    /// Who logged in, or else the user of the process.
    LoginOrUser,
    /// Who logged in, or else the tool, as in the rules for the account tools.
    LoginOrProgram,
}

/// The audit fields that depend on the type of an event.
pub struct Meaning<'a> {
    pub action: &'static str,
    pub category: &'static str,
    pub actor: Actor,
    pub success: Option<bool>,
    /// Its type and its id.
    pub resource: Option<(&'static str, Cow<'a, str>)>,
}

impl<'a> Meaning<'a> {
    /// Starts a meaning that has no resource, and whose actor is who logged in.
    pub fn new(action: &'static str, category: &'static str, success: Option<bool>) -> Self {
        Self { action, category, actor: Actor::Login, success, resource: None }
    }

    /// Sets the resource, if it has an id.
    pub fn on(self, kind: &'static str, id: Option<Cow<'a, str>>) -> Self {
        Self { resource: id.map(|id| (kind, id)), ..self }
    }

    fn by(self, actor: Actor) -> Self {
        Self { actor, ..self }
    }
}

/// Returns the outcome that a record states.
pub fn outcome(record: &Parsed) -> Option<bool> {
    values::success(&["res", "result", "success"].iter().find_map(|name| record.value(name))?)
}

/// Returns the account that a program's record is about.
pub fn named_account<'a>(record: &Parsed<'a>) -> Option<Cow<'a, str>> {
    // sshd writes these in place of a name that may be a mistyped password.
    let is_placeholder =
        |name: &str| matches!(name, "(unknown)" | "(unknown user)" | "(invalid user)");
    match record.value("acct") {
        Some(name) => Some(name).filter(|name| !is_placeholder(name)),
        None => record.account(Origin::Program, "id"),
    }
}

/// Returns the meaning that one record gives its event, if its type has one. `host` is the machine.
pub fn of_record<'a>(
    record: &Parsed<'a>,
    call_success: Option<bool>,
    host: Option<&'a str>,
) -> Option<Meaning<'a>> {
    let success = outcome(record).or(call_success);
    let has_failed = success == Some(false);
    let security = |action| Meaning::new(action, "security", success);
    let admin = |action| Meaning::new(action, "admin", success);
    let system = |action| Meaning::new(action, "system", success);
    let host = host.map(Cow::Borrowed);
    let of_pam =
        |action| security(action).by(Actor::LoginOrAccount).on("user", named_account(record));
    Some(match record.kind {
        "USER_LOGIN" if has_failed => security("login_failed").by(Actor::Account).on("host", host),
        "USER_LOGIN" if success.is_none() => {
            security("login_attempted").by(Actor::Account).on("host", host)
        }
        "USER_LOGIN" => security("login_success").by(Actor::Account).on("host", host),
        "USER_LOGOUT" => security("logout").by(Actor::Account).on("host", host),
        "LOGIN" => security("session_started").on("session", record.id(Origin::Kernel, "ses")),
        "USER_AUTH" if has_failed => of_pam("authentication_failure"),
        "USER_AUTH" => of_pam("user_authenticated"),
        "USER_ACCT" if has_failed => of_pam("login_not_allowed"),
        "USER_ACCT" => of_pam("account_checked"),
        "USER_ERR" => of_pam("authentication_error"),
        "USER_START" => of_pam("session_opened"),
        "USER_END" => of_pam("session_closed"),
        "CRED_ACQ" => of_pam("credentials_acquired"),
        "CRED_REFR" => of_pam("credentials_refreshed"),
        "CRED_DISP" => of_pam("credentials_released"),
        "ANOM_LOGIN_FAILURES" => of_pam("login_attempts_exceeded"),
        "USER_CMD" => {
            let program = record.value("cmd").and_then(|it| Some(it.split(' ').next()?.to_owned()));
            admin("sudo_command").by(Actor::LoginOrUser).on("command", program.map(Cow::Owned))
        }
        "TTY" | "USER_TTY" => security("terminal_input"),
        "SERVICE_START" => system("service_started").on("service", record.value("unit")),
        "SERVICE_STOP" => system("service_stopped").on("service", record.value("unit")),
        "SYSTEM_BOOT" => system("system_started").on("host", host),
        "SYSTEM_SHUTDOWN" => system("system_stopped").on("host", host),
        "DAEMON_START" => security("auditd_started").on("host", host),
        "DAEMON_END" | "DAEMON_ABORT" => security("auditd_stopped").on("host", host),
        "CONFIG_CHANGE" | "DAEMON_CONFIG" | "FEATURE_CHANGE" => match record.value("key") {
            Some(keys) => {
                admin("auditd_config_changed").on("rule", Some(keys.replace('\x01', ",").into()))
            }
            None => admin("auditd_config_changed").on("host", host),
        },
        "NETFILTER_CFG" => admin("firewall_changed").on("table", record.value("table")),
        "KERN_MODULE" => admin("kernel_module_changed").on("module", record.value("name")),
        "MAC_STATUS" | "MAC_POLICY_LOAD" | "MAC_CONFIG_CHANGE" => {
            admin("access_policy_changed").on("host", host)
        }
        "AVC" | "USER_AVC" => return access_decision(record, success),
        "SECCOMP" => security("system_call_filtered").on("command", record.value("exe")),
        // Its `res` is always 1.
        "ANOM_ABEND" => {
            Meaning::new("program_crashed", "system", None).on("command", record.value("exe"))
        }
        _ => return account_change(record, success),
    })
}

/// Reads a decision of SELinux or AppArmor. One that is not enforced is no denial.
fn access_decision<'a>(record: &Parsed<'a>, success: Option<bool>) -> Option<Meaning<'a>> {
    let apparmor = record.value("apparmor");
    if apparmor.as_deref() == Some("STATUS") {
        let change = Meaning::new("access_policy_changed", "admin", success);
        return Some(change.on("profile", record.value("name")));
    }
    let is_refused = record.has_word("denied") || apparmor.as_deref() == Some("DENIED");
    let meaning = if is_refused && record.value("permissive").as_deref() != Some("1") {
        Meaning::new("access_denied", "security", Some(false))
    } else if is_refused || record.has_word("granted") || apparmor.is_some() {
        Meaning::new("access_checked", "security", success)
    } else {
        return None;
    };
    Some(meaning.on("file", record.value("path").or_else(|| record.value("name"))))
}

/// Reads a record of the account tools. They use one type for all the steps of a command, and tell
/// the steps apart by `op`, whose words some distributions join with hyphens.
fn account_change<'a>(record: &Parsed<'a>, success: Option<bool>) -> Option<Meaning<'a>> {
    let step = record.value("op").unwrap_or_default().to_lowercase().replace('-', " ");
    let mentions = |words: &[&str]| words.iter().any(|word| step.contains(word));
    let is_side_step = mentions(&["shadow", "home", "mail", "selinux", "default"]);
    let sets_password = step.is_empty()
        || (mentions(&["password", "chauthtok"]) && !mentions(&["lock", "expir", "aging"]));
    let (action, category, resource) = match record.kind {
        "ADD_USER" | "DEL_USER" | "USER_MGMT" | "USER_CHAUTHTOK" => match record.kind {
            _ if mentions(&["user to group"]) => ("role_assigned", "admin", "user"),
            _ if mentions(&["user from group", "removing group member"]) => {
                ("permission_revoked", "admin", "user")
            }
            "ADD_USER" if !is_side_step => ("user_created", "user", "user"),
            "DEL_USER" if !is_side_step => ("user_deleted", "user", "user"),
            "USER_CHAUTHTOK" if sets_password => ("user_password_changed", "user", "user"),
            _ => ("user_updated", "user", "user"),
        },
        "ACCT_LOCK" | "RESP_ACCT_LOCK" | "RESP_ACCT_LOCK_TIMED" => {
            ("account_locked", "security", "user")
        }
        "ACCT_UNLOCK" | "RESP_ACCT_UNLOCK_TIMED" => ("account_unlocked", "security", "user"),
        "ADD_GROUP" if !is_side_step => ("group_created", "admin", "group"),
        "DEL_GROUP" if !is_side_step => ("group_deleted", "admin", "group"),
        "ADD_GROUP" | "DEL_GROUP" | "GRP_MGMT" | "GRP_CHAUTHTOK" => {
            ("group_updated", "admin", "group")
        }
        _ => return None,
    };
    let id = match resource {
        // auditd looks `id` up among the users, so its name for a group's id may be a stranger's.
        "group" => ["grp", "acct", "id"].iter().find_map(|name| record.id(Origin::Program, name)),
        _ => named_account(record),
    };
    Some(Meaning::new(action, category, success).by(Actor::LoginOrProgram).on(resource, id))
}
