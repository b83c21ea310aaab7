//! Queries on the command line.

use super::{found, site_with};
use crate::support::seq_of;

#[test]
fn a_query_is_the_argument_or_a_flag_and_must_match_with_the_other_flags() {
    let site = site_with(60);
    let seqs = |args: &[&str]| {
        let mut seqs: Vec<_> = site.run(args).exits(0).stdout.lines().filter_map(seq_of).collect();
        seqs.sort_unstable();
        seqs
    };
    let query = "action:login_failed -ip:192.0.2.0/28 (user-1 OR actor:*-3)";
    assert_eq!(seqs(&["search", "--json", query]), [17, 22, 52, 57]);
    assert_eq!(seqs(&["export", "--query", query, "--actor", "user-1"]), [22, 57]);
    assert_eq!(seqs(&["export", "app:sudo OR app:sshd", "--query", "actor:user-3"]), [10, 31]);
    assert_eq!(site.run(&["stats", query, "--json"]).exits(0).json()["totalEvents"], 4);

    // A leading minus negates, although -h and -o are flags.
    assert_eq!(found(&site, "-app:chat --until 2026-01-31T00:00:20Z"), [20, 10, 9]);
    assert_eq!(found(&site, "-host:app-0* --until 2026-01-31T00:00:03Z"), [2, 1]);
    site.run(&["search", "-json"]).exits(2);
    site.run(&["search", "--actr", "ana"]).exits(2).says("--actor");

    let controls = site.run(&["search", "--json", "kind:control"]).exits(0).json_lines();
    assert!(!controls.is_empty() && controls.iter().all(|entry| entry["kind"] == "control"));
    assert_eq!(site.run(&["search", "--json", "kind:control", "--kind", "event"]).stdout, "");
    assert!(found(&site, "since:yesterday").is_empty());
    assert_eq!(found(&site, "app:sudo --until yesterday"), [54, 43, 32, 21, 10]);
}

#[test]
fn a_mistake_is_pointed_at_and_a_near_value_is_suggested_beside_the_output() {
    let site = site_with(20);
    for command in ["search", "tail", "stats", "export", "sources"] {
        let refusal = site.run(&[command, "--query", "app:sshd acton:x"]).exits(2);
        refusal.says("at character 10 of the query").says("did you mean `action`?");
    }
    site.run(&["search", "root or admin"]).exits(0).says("write OR for the operator");
    for command in ["search", "stats", "export", "sources"] {
        let ran = site.run(&[command, "--action", "login_failure", "--query", "actor:User-3"]);
        assert!(!ran.stdout.contains("Did you mean"), "{command}");
        ran.exits(0)
            .says("Did you mean --action login_failed instead of login_failure?")
            .says("Did you mean actor:user-3 instead of User-3?");
    }
    assert_eq!(site.run(&["search", "--json", "app:sshd actor:user-0"]).exits(0).stderr, "");
}
