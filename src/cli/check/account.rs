//! Makes `check` the daemon's account. Root can open every file, and so learns nothing by trying.

use std::{ffi::CString, os::unix::fs::MetadataExt};

use nix::unistd::{self, Gid, Group, Uid, User};

use super::unit::Unit;
use crate::{
    config::Config,
    error::{
        Error, Result,
        service::{DAEMON_UNIT, stand_in_for},
    },
};

/// The account that the package makes.
const PACKAGED_ACCOUNT: &str = "sealspool";

/// Whose view of the files this process has.
pub enum Viewpoint {
    /// The daemon's. `is_assumed` says that the process was root before.
    Daemon { is_assumed: bool },
    /// Not the daemon's, whose account is known.
    Stranger,
    /// Nothing says which account will run the daemon.
    Unknown,
}

struct Account {
    uid: Uid,
    gid: Gid,
    groups: Vec<Gid>,
}

/// Becomes the daemon's account for good, if this process is root and that account is known.
pub fn take_on(config: &Config, unit: Option<&Unit>) -> Result<Viewpoint> {
    let Some(account) = daemon_account(config, unit) else { return Ok(Viewpoint::Unknown) };
    let own = unistd::geteuid();
    if own == account.uid {
        return Ok(Viewpoint::Daemon { is_assumed: false });
    }
    if !own.is_root() {
        return Ok(Viewpoint::Stranger);
    }
    let changed = unistd::setgroups(&account.groups)
        .and_then(|()| unistd::setgid(account.gid))
        .and_then(|()| unistd::setuid(account.uid));
    changed.map_err(|cause| {
        Error::io(format!(
            "cannot open the files as uid {}, the daemon's account: {cause}; run this as that \
             account",
            account.uid
        ))
    })?;
    stand_in_for(DAEMON_UNIT);
    Ok(Viewpoint::Daemon { is_assumed: true })
}

/// Returns the unit's account, or else the owner of the data folder, or else the package's account
/// for the package's configuration.
fn daemon_account(config: &Config, unit: Option<&Unit>) -> Option<Account> {
    let user_named = |name: &str| match name.parse() {
        Ok(uid) => User::from_uid(Uid::from_raw(uid)).ok()?,
        Err(_) => User::from_name(name).ok()?,
    };
    if let Some(unit) = unit {
        let mut account = Account::of(&user_named(unit.words("User").next().unwrap_or("0"))?);
        account.gid = unit.words("Group").find_map(group_named).unwrap_or(account.gid);
        account.groups.extend(unit.words("SupplementaryGroups").filter_map(group_named));
        return Some(account);
    }
    let mut account = match std::fs::metadata(config.data_dir().path()) {
        Ok(folder) => match user_named(&folder.uid().to_string()) {
            Some(owner) => Account::of(&owner),
            None => Account { uid: folder.uid().into(), gid: folder.gid().into(), groups: vec![] },
        },
        Err(_) if Unit::is_for(config) => Account::of(&user_named(PACKAGED_ACCOUNT)?),
        Err(_) => return None,
    };
    if user_named(PACKAGED_ACCOUNT).is_some_and(|packaged| packaged.uid == account.uid) {
        // The packaged unit adds this group.
        account.groups.extend(group_named("systemd-journal"));
    }
    Some(account)
}

fn group_named(name: &str) -> Option<Gid> {
    name.parse().ok().map(Gid::from_raw).or_else(|| Some(Group::from_name(name).ok()??.gid))
}

impl Account {
    fn of(user: &User) -> Self {
        let name = CString::new(user.name.as_str()).unwrap_or_default();
        let groups = unistd::getgrouplist(&name, user.gid).unwrap_or_default();
        Self { uid: user.uid, gid: user.gid, groups }
    }
}
