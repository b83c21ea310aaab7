//! A simulated disk, for tests. It replays the steps that `disk` took in a folder, and gives what a
//! power cut could leave after each: everything synced, and any part of the rest.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
    sync::Mutex,
};

use rand::{RngExt, rngs::StdRng};

use crate::disk::DiskStep;

static RECORDINGS: Mutex<BTreeMap<PathBuf, Vec<Disk>>> = Mutex::new(BTreeMap::new());

pub(super) fn record(step: DiskStep<'_>) {
    for (root, states) in RECORDINGS.lock().unwrap().iter_mut() {
        let mut next = states.last().unwrap().clone();
        if next.take(root, &step).is_some() {
            states.push(next);
        }
    }
}

/// Follows an empty folder.
pub struct Recording(PathBuf);

impl Recording {
    pub fn of(root: &Path) -> Self {
        RECORDINGS.lock().unwrap().insert(root.into(), vec![Disk(vec![Node::folder()])]);
        Self(root.into())
    }

    pub fn steps_so_far(&self) -> usize {
        RECORDINGS.lock().unwrap()[&self.0].len() - 1
    }

    /// The disk before the first step and after each.
    pub fn end(self) -> Vec<Disk> {
        RECORDINGS.lock().unwrap().remove(&self.0).unwrap()
    }
}

/// What happens to a folder's names all at once. `None` removes a name.
type Change = Vec<(OsString, Option<usize>)>;

#[derive(Clone)]
enum Node {
    Folder { changes: Vec<Change>, synced: usize },
    File { now: Vec<u8>, synced: Vec<u8> },
}

impl Node {
    fn folder() -> Self {
        Self::Folder { changes: Vec::new(), synced: 0 }
    }
}

fn names<'a>(changes: impl Iterator<Item = &'a Change>) -> BTreeMap<OsString, usize> {
    let newest: BTreeMap<_, _> = changes.flatten().cloned().collect();
    newest.into_iter().filter_map(|(name, node)| Some((name, node?))).collect()
}

/// Node 0 is the root.
#[derive(Clone)]
pub struct Disk(Vec<Node>);

/// Each path, and its content unless it is a folder.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Remains(BTreeMap<PathBuf, Option<Vec<u8>>>);

impl Disk {
    fn find(&self, root: &Path, path: &Path) -> Option<usize> {
        path.strip_prefix(root).ok()?.iter().try_fold(0, |at, name| match &self.0[at] {
            Node::Folder { changes, .. } => names(changes.iter()).get(name).copied(),
            Node::File { .. } => None,
        })
    }

    fn change(&mut self, root: &Path, paths: &[(&Path, Option<usize>)]) -> Option<()> {
        let folder = self.find(root, paths[0].0.parent()?)?;
        assert!(
            paths.iter().all(|(path, _)| path.parent() == paths[0].0.parent()),
            "only one folder at a time"
        );
        let Node::Folder { changes, .. } = &mut self.0[folder] else { return None };
        changes.push(
            paths.iter().map(|(path, node)| (path.file_name().unwrap().into(), *node)).collect(),
        );
        Some(())
    }

    fn add(&mut self, root: &Path, path: &Path, node: Node) -> Option<()> {
        self.0.push(node);
        self.change(root, &[(path, Some(self.0.len() - 1))])
    }

    /// `None` if the step lies outside `root`.
    fn take(&mut self, root: &Path, step: &DiskStep<'_>) -> Option<()> {
        let path = match *step {
            DiskStep::CreateDir(path) => return self.add(root, path, Node::folder()),
            DiskStep::Create(path) => {
                return self.add(root, path, Node::File { now: Vec::new(), synced: Vec::new() });
            }
            DiskStep::Rename(from, to) => {
                return self.change(root, &[(from, None), (to, Some(self.find(root, from)?))]);
            }
            DiskStep::Remove(path) => return self.change(root, &[(path, None)]),
            DiskStep::Write(path, _) | DiskStep::Truncate(path, _) | DiskStep::Sync(path) => path,
        };
        let at = self.find(root, path)?;
        match (&mut self.0[at], step) {
            (Node::File { now, .. }, DiskStep::Write(_, bytes)) => now.extend_from_slice(bytes),
            (Node::File { now, .. }, DiskStep::Truncate(_, len)) => now.resize(*len as usize, 0),
            (Node::File { now, synced }, _) => synced.clone_from(now),
            (Node::Folder { changes, synced }, _) => *synced = changes.len(),
        }
        Some(())
    }

    /// Each unsynced change of a name, and each file's unsynced bytes, survive with this chance.
    pub fn cut(&self, chance: f64, random: &mut StdRng) -> Remains {
        let mut remains = Remains::default();
        let mut waiting = vec![(PathBuf::new(), 0)];
        while let Some((path, at)) = waiting.pop() {
            let content = match &self.0[at] {
                Node::Folder { changes, synced } => {
                    let kept = changes
                        .iter()
                        .enumerate()
                        .filter(|(at, _)| at < synced || random.random_bool(chance));
                    let children = names(kept.map(|(_, change)| change));
                    waiting
                        .extend(children.into_iter().map(|(name, node)| (path.join(name), node)));
                    None
                }
                Node::File { now, .. } if random.random_bool(chance) => Some(now.clone()),
                Node::File { now, synced } if chance > 0.0 && now.len() > synced.len() => {
                    Some(tear(now, synced.len(), random))
                }
                Node::File { synced, .. } => Some(synced.clone()),
            };
            remains.0.insert(path, content);
        }
        remains
    }
}

/// The file ends early, or has its length and a hole of zeros or of noise.
fn tear(bytes: &[u8], synced: usize, random: &mut StdRng) -> Vec<u8> {
    let mut torn = bytes.to_vec();
    let from = random.random_range(synced..bytes.len());
    let hole = from..random.random_range(from..=bytes.len());
    match random.random_range(0..3) {
        0 => torn.truncate(from),
        1 => torn[hole].fill(0),
        _ => random.fill(&mut torn[hole]),
    }
    torn
}

impl Remains {
    pub fn write_to(&self, root: &Path) {
        for (path, content) in &self.0 {
            match content {
                Some(bytes) => fs::write(root.join(path), bytes).unwrap(),
                None => fs::create_dir_all(root.join(path)).unwrap(),
            }
        }
    }
}
