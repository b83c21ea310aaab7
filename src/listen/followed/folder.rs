//! The names in one folder, and which log each of them belongs to.

use std::{
    collections::{BTreeMap, HashMap},
    ffi::{OsStr, OsString},
    path::PathBuf,
};

use super::{names, shape::Shape};

/// What a file is to its log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It has the name under which the log is written.
    Live,
    /// It has a name that rotation gives.
    Rotated,
    /// Its name has the shape of one under which a text of its log has turned up.
    Alike,
    /// A wildcard matches it, and it has a name such as `app.log.bak`.
    Backup,
    /// It is read only if it turns out to hold text that was being followed.
    Bystander,
}

/// A live file, which need not exist at the moment.
#[derive(Clone)]
pub struct Base {
    pub live_path: String,
    pub pattern: usize,
    /// Whether it is live even if its name looks like that of another log's rotated file.
    pub is_certain: bool,
}

/// The folders of one listing, by path.
pub type Folders = BTreeMap<PathBuf, Folder>;

/// One folder as it was listed.
#[derive(Default)]
pub struct Folder {
    /// Sorted by name.
    pub entries: Vec<Entry>,
    /// The patterns that lead here.
    pub patterns: Vec<usize>,
    /// By name.
    pub bases: HashMap<String, Base>,
    /// Each with the log and the role of the names that have it.
    shapes: Vec<(Shape, Base, Role)>,
}

/// One name in a folder.
pub struct Entry {
    pub name: OsString,
    pub inode_number: u64,
    pub is_link: bool,
}

impl Folder {
    /// Returns the entry that has this name.
    pub fn entry(&self, name: &str) -> Option<&Entry> {
        self.entries_from(name).first().filter(|entry| entry.name == name)
    }

    fn entries_from(&self, name: &str) -> &[Entry] {
        &self.entries[self.entries.partition_point(|it| it.name.as_os_str() < OsStr::new(name))..]
    }

    /// Whether a name such as `worker.1.log` is rotated in its turn, and so is a log of its own.
    pub fn has_rotated_forms_of(&self, name: &str) -> bool {
        // Rotation itself adds to a number or a date at the end, as in `app.log.20260131.1`.
        if name.ends_with(|character: char| character.is_ascii_digit()) {
            return false;
        }
        let later = self.entries_from(name).iter().map(|entry| entry.name.to_string_lossy());
        later.take_while(|other| other.starts_with(name)).any(|other| {
            names::without_compression(&other) != Some(name)
                && names::earlier_names(&other).iter().any(|it| it.name == name)
        })
    }

    /// Gives `role` to the names of a shape, unless a rule gives them a better one.
    pub fn add_shape(&mut self, shape: Option<Shape>, base: &Base, role: Role) {
        let is_new = |shape: &Shape| !self.shapes.iter().any(|it| it.0 == *shape && it.2 == role);
        if let Some(shape) = shape.filter(is_new) {
            self.shapes.push((shape, base.clone(), role));
        }
    }

    /// Returns the live file that a name belongs to, with the name's role and its number.
    /// `named_by` are the patterns that match the name.
    pub fn classify<'a>(
        &'a self,
        name: &str,
        named_by: &[usize],
        folders: &'a Folders,
    ) -> Option<(&'a Base, Role, Option<u32>)> {
        let uncompressed = names::without_compression(name);
        let own_role = if uncompressed.is_some() { Role::Rotated } else { Role::Live };
        let certain = |name: &str| self.bases.get(name).filter(|base| base.is_certain);
        if let Some(base) = certain(name) {
            return Some((base, own_role, None));
        }
        if let Some(base) = uncompressed.and_then(certain) {
            return Some((base, Role::Rotated, None));
        }
        // While a rotated file is being compressed, both forms exist.
        let plain_form = uncompressed.filter(|plain| self.entry(plain).is_some());
        for earlier in names::earlier_names(name) {
            let elsewhere = || base_in_another_folder(&earlier.name, named_by, folders);
            let Some(base) = self.bases.get(&earlier.name).or_else(elsewhere) else { continue };
            let is_second_form = plain_form.is_some_and(|plain| plain != earlier.name);
            let role = if is_second_form { Role::Bystander } else { Role::Rotated };
            return Some((base, role, earlier.number));
        }
        if let Some(base) = self.bases.get(name) {
            return Some((base, own_role, None));
        }
        let backed_up = names::without_backup(name).and_then(|it| self.bases.get(it));
        let backup = backed_up.filter(|_| !named_by.is_empty()).map(|base| (base, Role::Backup));
        let (base, role) = backup
            .or_else(|| Some((self.base_by_shape(name, Role::Alike)?, Role::Alike)))
            .or_else(|| Some((self.base_of_bystander(name)?, Role::Bystander)))?;
        Some((base, if plain_form.is_some() { Role::Bystander } else { role }, None))
    }

    fn base_by_shape(&self, name: &str, role: Role) -> Option<&Base> {
        self.shapes.iter().find(|it| it.2 == role && it.0.matches(name)).map(|it| &it.1)
    }

    fn base_of_bystander(&self, name: &str) -> Option<&Base> {
        if let Some(base) = names::starts(name).find_map(|start| self.bases.get(start)) {
            return Some(base);
        }
        let has_number = name.contains(|character: char| character.is_ascii_digit());
        let origins = if has_number { names::origins(name) } else { Vec::new() };
        let by_origin = origins.iter().find_map(|origin| self.bases.get(origin));
        by_origin.or_else(|| self.base_by_shape(name, Role::Bystander))
    }
}

/// Finds the live file of one that was rotated into a folder for which there is a pattern of its
/// own, as with logrotate's `olddir`. Two live files of that name leave it open.
fn base_in_another_folder<'a>(
    name: &str,
    named_by: &[usize],
    folders: &'a Folders,
) -> Option<&'a Base> {
    named_by.first()?;
    let mut bases = folders.values().filter_map(|folder| folder.bases.get(name));
    let base = bases.next().filter(|base| !named_by.contains(&base.pattern))?;
    bases.next().is_none().then_some(base)
}
