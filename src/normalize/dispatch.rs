//! Finds the rules that are worth trying for a record, by the name of its program.

use std::{cmp::Ordering, ops::Range};

use super::{rule::Rule, syntax::Names};

/// Neighbouring rules with the same `app`, so that one comparison settles them all.
struct Group {
    /// Their positions in the order of precedence.
    rules: Range<usize>,
    app: Option<Names>,
}

impl Group {
    fn takes(&self, app_name: &str, program: Option<&str>) -> bool {
        let Some(names) = &self.app else { return true };
        names.admit(app_name) || program.is_some_and(|program| names.admit(program))
    }

    /// Whether it may take a name that begins with `initial` and that no rule spells out.
    fn may_take_unlisted(&self, initial: u8) -> bool {
        let may_match = |name: &String| {
            let first = name.bytes().next().unwrap_or_default();
            first == b'*' || (first.eq_ignore_ascii_case(&initial) && name.contains('*'))
        };
        self.app.as_ref().is_none_or(|names| names.0.iter().any(may_match))
    }
}

/// An index of rules by their `app`. Its lists hold positions in `groups`, in ascending order.
pub struct Dispatch {
    groups: Vec<Group>,
    /// Each name that a rule spells out, with exactly the groups that take it. It is sorted by
    /// `compare_names`.
    by_name: Vec<(String, Vec<usize>)>,
    /// For each first byte of another name, the groups that may take it.
    by_initial: Vec<Vec<usize>>,
    /// The groups that take a record of no program.
    without_app: Vec<usize>,
    /// Every group, for a name that is a path or a whole tag.
    all: Vec<usize>,
}

impl Dispatch {
    /// Indexes those of `rules` for which `is_wanted` holds.
    pub fn new(rules: &[Rule], is_wanted: impl Fn(&Rule) -> bool) -> Self {
        let mut groups: Vec<Group> = Vec::new();
        for (at, rule) in rules.iter().enumerate().filter(|(_, rule)| is_wanted(rule)) {
            match groups.last_mut() {
                Some(last) if last.rules.end == at && last.app.as_ref() == rule.app() => {
                    last.rules.end += 1;
                }
                _ => groups.push(Group { rules: at..at + 1, app: rule.app().cloned() }),
            }
        }
        let select = |holds: &dyn Fn(&Group) -> bool| -> Vec<usize> {
            (0..groups.len()).filter(|at| holds(&groups[*at])).collect()
        };
        let with_groups = |name: &str| {
            let program = program_in(name);
            (name.to_owned(), select(&|group| group.takes(name, program)))
        };
        let by_name = listed_names(&groups).into_iter().map(with_groups).collect();
        let for_initial = |initial| select(&|group| group.may_take_unlisted(initial));
        let by_initial = (0..=u8::MAX).map(for_initial).collect();
        let without_app = select(&|group| group.app.is_none());
        let all = select(&|_| true);
        Self { groups, by_name, by_initial, without_app, all }
    }

    /// Returns the positions of the rules whose `app` takes this APP-NAME, in ascending order.
    #[inline]
    pub fn rules_for(&self, app_name: Option<&str>) -> impl Iterator<Item = usize> {
        let settled = app_name.map_or(Some(&self.without_app), |name| self.listed(name));
        let name = app_name.unwrap_or_default();
        let program = if settled.is_some() { None } else { program_in(name) };
        let initial = name.bytes().next().unwrap_or_default();
        let candidates = match settled {
            Some(groups) => groups,
            None if program.is_some() => &self.all,
            None => &self.by_initial[usize::from(initial)],
        };
        let groups = candidates.iter().map(|at| &self.groups[*at]);
        let taking = groups.filter(move |group| settled.is_some() || group.takes(name, program));
        taking.flat_map(|group| group.rules.clone())
    }

    fn listed(&self, app_name: &str) -> Option<&Vec<usize>> {
        let at = self.by_name.binary_search_by(|(name, _)| compare_names(name, app_name)).ok()?;
        Some(&self.by_name[at].1)
    }
}

/// Returns each name without a wildcard once, sorted.
fn listed_names(groups: &[Group]) -> Vec<&str> {
    let names = groups.iter().flat_map(|group| &group.app).flat_map(|names| &names.0);
    let mut names: Vec<_> = names.map(String::as_str).filter(|name| !name.contains('*')).collect();
    names.sort_by(|a, b| compare_names(a, b));
    names.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
    names
}

/// Orders names regardless of letter case. The length comes first, and settles most comparisons.
#[inline]
fn compare_names(a: &str, b: &str) -> Ordering {
    let lower = |byte: u8| byte.to_ascii_lowercase();
    a.len().cmp(&b.len()).then_with(|| a.bytes().map(lower).cmp(b.bytes().map(lower)))
}

/// The bare name, where a program logs under its path, or a relay's template has made the whole tag
/// its APP-NAME.
fn program_in(app_name: &str) -> Option<&str> {
    let name =
        app_name.strip_prefix('/').and_then(|path| path.rsplit('/').next()).unwrap_or(app_name);
    name.split(['[', ':']).next().filter(|name| name.len() < app_name.len())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn the_index_gives_the_rules_that_trying_each_would_give(
            apps in prop::collection::vec(
                prop::option::of(prop::collection::vec("[aAb*]{0,2}|/a|a:", 0..3)),
                0..10,
            ),
            app_names in prop::collection::vec(prop::option::of(r"/?[aAb]{0,3}(:|\[7\])?"), 16),
        ) {
            let rule = |(at, app)| {
                let name = if at % 4 == 3 { "unwanted" } else { "wanted" };
                serde_json::from_value(json!({"name": name, "app": app})).unwrap()
            };
            let rules: Vec<Rule> = apps.iter().enumerate().map(rule).collect();
            let is_wanted = |rule: &Rule| rule.name() == "wanted";
            let dispatch = Dispatch::new(&rules, is_wanted);
            for app_name in app_names.iter().map(Option::as_deref) {
                let spellings = [app_name, app_name.and_then(program_in)];
                let admits = |names: &Names| spellings.iter().flatten().any(|it| names.admit(it));
                let takes = |rule: &Rule| is_wanted(rule) && rule.app().is_none_or(admits);
                let expected = Vec::from_iter((0..rules.len()).filter(|at| takes(&rules[*at])));
                prop_assert_eq!(Vec::from_iter(dispatch.rules_for(app_name)), expected);
            }
        }
    }
}
