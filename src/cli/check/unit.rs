//! The daemon's unit as systemd has loaded it, with its drop-ins, and what its sandbox forbids.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use crate::{
    config::Config,
    error::{
        Error, Result,
        service::{DAEMON_UNIT, HIDDEN_FOLDERS},
    },
};

const PROPERTIES: &str = "--property=LoadState,User,Group,SupplementaryGroups,ProtectHome,\
    PrivateTmp,ProtectSystem,StateDirectory,ReadWritePaths,BindPaths,BindReadOnlyPaths";
/// The keys whose values are paths that the daemon opens. So are all that end in `_file`.
const PATH_KEYS: [&str; 10] = [
    "data_dir",
    "archive",
    "path",
    "paths",
    "directory",
    "cert",
    "key",
    "ca",
    "client_ca",
    "program",
];
/// The keys among them that name a folder that it writes to.
const WRITTEN_KEYS: [&str; 2] = ["data_dir", "archive"];

/// The settings of `sealspool.service`.
pub struct Unit(HashMap<String, String>);

impl Unit {
    /// Whether the configuration lies in the folder that the packaged unit reads its own from.
    pub fn is_for(config: &Config) -> bool {
        let is_packaged = |folder: PathBuf| folder == Path::new("/etc/sealspool");
        let is_daemons = config.mirror.is_none();
        is_daemons && config.source.as_ref().is_some_and(|source| is_packaged(source.folder()))
    }

    /// Asks systemd for the unit, if the configuration is the unit's and systemd has loaded it.
    pub fn that_runs(config: &Config) -> Option<Self> {
        if !Self::is_for(config) {
            return None;
        }
        let mut show = Command::new("systemctl");
        let output = show.args(["show", PROPERTIES, DAEMON_UNIT]).stdin(Stdio::null()).output();
        let unit = Self::parse(&String::from_utf8_lossy(&output.ok()?.stdout));
        unit.is("LoadState", "loaded").then_some(unit)
    }

    fn parse(shown: &str) -> Self {
        let settings = shown.lines().filter_map(|line| line.split_once('='));
        Self(settings.map(|(name, value)| (name.into(), value.into())).collect())
    }

    /// Returns the words of one setting.
    pub fn words(&self, setting: &str) -> impl Iterator<Item = &str> {
        self.0.get(setting).into_iter().flat_map(|value| value.split_whitespace())
    }

    fn is(&self, setting: &str, value: &str) -> bool {
        self.words(setting).eq([value])
    }

    /// Whether a setting that lists paths has this one, or a folder above it.
    fn covers(&self, setting: &str, path: &Path) -> bool {
        // A bind mount is SOURCE:DESTINATION:OPTIONS, or only SOURCE.
        let mut places = self.words(setting).map(|word| word.split(':').nth(1).unwrap_or(word));
        places.any(|place| path.starts_with(place.trim_start_matches(['-', '+'])))
    }

    /// Fails if the sandbox hides a path that the configuration names, or makes a folder read-only
    /// that the daemon writes to.
    pub fn check_sandbox(&self, config: &Config) -> Result<()> {
        let Some(source) = &config.source else { return Ok(()) };
        let mut paths = vec![("data_dir".to_owned(), config.data_dir().path().to_owned())];
        let document = source.text.parse::<toml::Table>().unwrap_or_default();
        for (key, value) in document.iter().filter(|(key, _)| *key != "data_dir") {
            collect_paths(key, value, &mut paths);
        }
        let mut followed = config.listen.iter().flat_map(|table| table.followed_paths());
        let refusal = followed
            .find_map(|path| self.followed_refusal(path))
            .or_else(|| paths.iter().find_map(|(key, path)| self.refusal(key, path)));
        refusal.map_or(Ok(()), |message| Err(Error::config(message)))
    }

    /// Returns the folder that the sandbox hides a path in, and the setting that does it.
    fn hidden_by(&self, path: &Path) -> Option<(&'static str, &'static str)> {
        let is_shown = self.covers("BindPaths", path) || self.covers("BindReadOnlyPaths", path);
        HIDDEN_FOLDERS.into_iter().find(|(folder, setting)| {
            let hides = self.is(setting, "yes") || self.is(setting, "tmpfs");
            hides && path.starts_with(folder) && !is_shown
        })
    }

    /// A followed file stays where its writer puts it, so the cure is to show it to the daemon.
    fn followed_refusal(&self, path: &Path) -> Option<String> {
        let has_wildcard = |path: &Path| path.to_string_lossy().contains(['*', '?', '[']);
        let fixed = path.ancestors().find(|path| !has_wildcard(path))?;
        let behind_links = fixed.canonicalize().ok().zip(path.strip_prefix(fixed).ok());
        let behind_links = behind_links.map(|(start, rest)| start.join(rest));
        [path].into_iter().chain(behind_links.as_deref()).find_map(|place| {
            let (folder, setting) = self.hidden_by(place)?;
            let cure = if setting == "ProtectHome" {
                "ProtectHome=read-only".into()
            } else {
                let parent = place.ancestors().skip(1).find(|path| !has_wildcard(path))?;
                format!("BindReadOnlyPaths={}", parent.display())
            };
            Some(format!(
                "{} is to be followed, but {DAEMON_UNIT} sees nothing in {folder}, because of \
                 {setting}=; add {cure} under [Service] with `systemctl edit {DAEMON_UNIT}`",
                path.display()
            ))
        })
    }

    fn refusal(&self, key: &str, path: &Path) -> Option<String> {
        let shown = path.display();
        let is_bound = self.covers("BindPaths", path);
        if let Some((folder, setting)) = self.hidden_by(path) {
            return Some(format!(
                "{key} names {shown}, but {DAEMON_UNIT} sees nothing in {folder}, because of \
                 {setting}=; choose another place, such as /etc/sealspool or /var/lib/sealspool"
            ));
        }
        let is_state = |name| path.starts_with(Path::new("/var/lib").join(name));
        let is_writable = !self.is("ProtectSystem", "strict")
            || is_bound
            || self.covers("ReadWritePaths", path)
            || self.words("StateDirectory").any(is_state);
        (WRITTEN_KEYS.contains(&key) && !is_writable).then(|| {
            format!(
                "{key} names {shown}, where {DAEMON_UNIT} may not write; add \
                 ReadWritePaths={shown} under [Service] with `systemctl edit {DAEMON_UNIT}`"
            )
        })
    }
}

/// Adds the absolute paths in a value, each with its key.
fn collect_paths(key: &str, value: &toml::Value, paths: &mut Vec<(String, PathBuf)>) {
    match value {
        toml::Value::Table(table) => {
            table.iter().for_each(|(key, value)| collect_paths(key, value, paths));
        }
        toml::Value::Array(values) => {
            // The rest of a program's list is its arguments.
            let count = if key == "program" { 1 } else { values.len() };
            values.iter().take(count).for_each(|value| collect_paths(key, value, paths));
        }
        toml::Value::String(text) if text.starts_with('/') => {
            let is_path = PATH_KEYS.contains(&key) || key.ends_with("_file");
            paths.extend(is_path.then(|| (key.into(), text.into())));
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_followed_file_is_cured_by_showing_it_to_the_daemon() {
        let cure = |unit, path| Unit::parse(unit).followed_refusal(Path::new(path));
        let home = cure("ProtectHome=yes", "/home/shop/*.log").unwrap();
        assert!(home.contains("add ProtectHome=read-only under"), "{home}");
        assert_eq!(cure("ProtectHome=read-only", "/home/shop/*.log"), None);
        let temporary = cure("PrivateTmp=yes", "/var/tmp/shop/*/a.log").unwrap();
        assert!(temporary.contains("add BindReadOnlyPaths=/var/tmp/shop under"), "{temporary}");
    }

    #[test]
    fn a_drop_in_opens_exactly_the_places_that_it_names() {
        let unit = Unit::parse(
            "ProtectHome=yes\nPrivateTmp=yes\nProtectSystem=strict\nStateDirectory=sealspool\n\
             ReadWritePaths=-/srv/audit\nBindReadOnlyPaths=/tmp/in:/tmp/in:rbind\n",
        );
        let is_refused = |key, path| unit.refusal(key, Path::new(path)).is_some();
        assert!(is_refused("cert", "/home/ana/a.pem") && !is_refused("cert", "/homes/a.pem"));
        assert!(is_refused("paths", "/tmp/out/a.log") && !is_refused("paths", "/tmp/in/a.log"));
        assert!(is_refused("data_dir", "/var/lib/sealspool2"));
        assert!(!is_refused("data_dir", "/var/lib/sealspool") && !is_refused("ca", "/opt/a.pem"));
        assert!(is_refused("archive", "/srv/other") && !is_refused("archive", "/srv/audit/old"));
    }
}
