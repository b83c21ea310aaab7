//! The work for a record is linear in its size and depth. It is counted in instructions, which do
//! not depend on how busy the machine is.

use std::fs::File;

use crate::support::{Ran, Site};

/// The instructions that `parse` takes for one record, including those of its start.
fn instructions(site: &Site, record: &str) -> u64 {
    let counter =
        ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=counts"];
    let mut command = site.command_under(&counter, &["parse"]);
    command.stdin(File::open(site.write("record", record)).unwrap());
    Ran::from(command.output().unwrap()).exits(0).says("\"action\":\"a\"");
    let counts = std::fs::read_to_string(site.path("counts")).unwrap();
    counts.rsplit_once("summary:").unwrap().1.trim().parse().unwrap()
}

#[test]
#[ignore = "needs valgrind"]
fn deep_json_and_long_element_names_cost_no_more_than_plain_records_of_their_size() {
    let site = Site::new("[normalize]\nmax_json_depth = 64\n[[mask]]\npattern = 'secret'");
    let nested = |depth: usize| {
        let items = "[],".repeat(10_000);
        let opening = "[{\"k\":".repeat(depth);
        format!("<14>app: {{\"action\":\"a\",\"x\":{opening}[{items}1]{}}}", "}]".repeat(depth))
    };
    let named = |name_bytes: usize| {
        let name = "1".repeat(name_bytes);
        let parameters = " k=\"\"".repeat(2000);
        let text = "1".repeat(5000 - name_bytes);
        format!("<14>1 - h app - - [audit@1 action=\"a\"][audit@{name}x{parameters}] {text}")
    };
    for (plain, costly) in [(nested(1), nested(30)), (named(1), named(5000))] {
        let counts = [instructions(&site, &plain), instructions(&site, &costly)];
        assert!(counts[1] < counts[0] * 5 / 4, "{counts:?} for {costly:.60}");
    }
}
