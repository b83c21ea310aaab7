//! Brings members of one name together, so that no object of a body repeats a name.

use crate::syslog::Param;

/// Beyond this many items, comparing each with each would take quadratic time, so they are sorted.
const MAX_UNSORTED: usize = 32;

/// Brings items of one name together, and keeps those in the order in which they came.
pub fn group_by_name<T>(items: &mut [T], name: impl Fn(&T) -> &str) {
    if items.len() > MAX_UNSORTED {
        items.sort_by(|a, b| name(a).cmp(name(b)));
        return;
    }
    for at in 1..items.len() {
        if let Some(earlier) = items[..at].iter().rposition(|item| name(item) == name(&items[at])) {
            items[earlier + 1..=at].rotate_right(1);
        }
    }
}

/// Brings the parameters of elements of one name together, as `group_by_name` would, and makes them
/// one element for `Param::shares_element`. An element's name can be as long as its parameters are
/// many, so names are compared once for each element, and not once for each parameter.
#[inline]
pub fn merge_elements(params: &mut Vec<Param<'_>>) {
    let is_one_element = match &params[..] {
        [first, .., last] => first.shares_element(last),
        _ => true,
    };
    if is_one_element {
        return;
    }
    if params.len() > MAX_UNSORTED {
        let mut elements: Vec<_> = params.chunk_by(Param::shares_element).collect();
        elements.sort_by_key(|element| element[0].element);
        *params = elements.concat();
    } else {
        group_by_name(params, |param| param.element);
    }
    let mut merged_name = "";
    for element in params.chunk_by_mut(Param::shares_element) {
        if element[0].element != merged_name {
            merged_name = element[0].element;
            continue;
        }
        for param in element {
            param.element = merged_name;
        }
    }
}
