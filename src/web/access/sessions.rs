//! Who is signed in. Sessions live in memory only, so a restart signs everyone out.

use std::{collections::HashMap, time::Instant};

use crate::{
    accounts::{User, totp::SecondFactor},
    chain::Hash,
    config::web::Web,
};

/// Beyond these, a new session ends the one that has been idle longest.
const MAX_SESSIONS: usize = 4096;
const MAX_SESSIONS_EACH: usize = 16;

/// One sign-in, valid only while the account's credentials are unchanged.
pub struct LoginSession {
    pub name: String,
    /// What `credential_fingerprint` gave at the login.
    pub fingerprint: Hash,
    /// A second factor that has been shown and awaits its first code.
    pub offered: Option<SecondFactor>,
    began: Instant,
    active: Instant,
}

/// Hashes an account's password hash and second factor. Changing either changes it, which ends the
/// sessions that the old ones began.
pub fn credential_fingerprint(user: &User) -> Hash {
    let secret = user.second_factor.as_ref().map(|factor| &factor.secret);
    Hash::of(serde_json::json!([user.password_hash, secret]).to_string().as_bytes())
}

/// The open sessions, keyed by the digests of their cookies.
#[derive(Default)]
pub struct Sessions(HashMap<Hash, LoginSession>);

impl Sessions {
    /// Opens a session. At a limit it first evicts the one that has been idle longest.
    pub fn begin(&mut self, key: Hash, name: &str, fingerprint: Hash, now: Instant) {
        let has_many =
            self.0.values().filter(|session| session.name == name).count() >= MAX_SESSIONS_EACH;
        if has_many || self.0.len() >= MAX_SESSIONS {
            let candidates = self.0.iter().filter(|(_, session)| !has_many || session.name == name);
            let idlest = candidates.min_by_key(|(_, session)| session.active).map(|(key, _)| *key);
            if let Some(idlest) = idlest {
                self.end(&idlest);
            }
        }
        self.0.insert(
            key,
            LoginSession { name: name.into(), fingerprint, offered: None, began: now, active: now },
        );
    }

    /// Returns the session, unless it has expired. With `is_activity` its idle timeout starts
    /// again.
    pub fn resume(
        &mut self,
        key: &Hash,
        now: Instant,
        web: &Web,
        is_activity: bool,
    ) -> Option<&mut LoginSession> {
        let session = self.0.get(key)?;
        if now - session.active >= web.session_idle.0
            || now - session.began >= web.session_lifetime.0
        {
            self.end(key);
        }
        let session = self.0.get_mut(key)?;
        if is_activity {
            session.active = now;
        }
        Some(session)
    }

    /// Ends a session, if it exists.
    pub fn end(&mut self, key: &Hash) {
        self.0.remove(key);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// How many of these requests, each at so many minutes after the login, find the session.
    fn served(minutes: impl IntoIterator<Item = u64>, is_activity: bool) -> usize {
        let mut sessions = Sessions::default();
        let start = Instant::now();
        let web = Web::default();
        sessions.begin(Hash::ZERO, "ana", Hash::ZERO, start);
        let times = minutes.into_iter().map(|minute| start + Duration::from_secs(60 * minute));
        times.filter(|now| sessions.resume(&Hash::ZERO, *now, &web, is_activity).is_some()).count()
    }

    #[test]
    fn a_session_ends_when_idle_and_polling_does_not_keep_it() {
        assert_eq!(served([14, 28, 43], true), 2);
        assert_eq!(served([5, 10, 15], false), 2);
    }

    #[test]
    fn a_busy_session_ends_after_twelve_hours() {
        assert_eq!(served(1..1000, true), 719);
    }

    #[test]
    fn one_person_cannot_push_out_anothers_session() {
        let mut sessions = Sessions::default();
        let now = Instant::now();
        sessions.begin(Hash::ZERO, "ana", Hash::ZERO, now);
        (0..5000_u32).for_each(|count| {
            sessions.begin(Hash::of(&count.to_be_bytes()), "bo", Hash::ZERO, now)
        });
        assert_eq!(sessions.0.len(), MAX_SESSIONS_EACH + 1);
        assert!(sessions.0.contains_key(&Hash::ZERO));
    }
}
