//! `stats --by` and `search --around`, and the same over HTTP.

use serde_json::{Value, json};

use crate::{
    support::{Ran, Site, TCP},
    web::client::{Http, WEB},
};

/// Two hosts in turn, a line a second. `gate` has 15 failed logins that stand for 27.
fn site() -> Site {
    let site = Site::new(&format!("{TCP}{WEB}"));
    let mut lines = String::new();
    for second in 0..30 {
        let head = format!("<38>1 2026-01-31T00:00:{second:02}Z");
        let failure = |ip| format!("Failed password for root from {ip} port 22 ssh2");
        lines += &match second % 10 {
            0 => {
                let repeated = failure("203.0.113.200");
                format!("{head} gate sshd 1 - - message repeated 5 times: [ {repeated}]\n")
            }
            2 | 4 | 6 | 8 => format!("{head} gate sshd 1 - - {}\n", failure("192.0.2.7")),
            _ => {
                let note = format!("\u{1b}[2J\n{}", "long ".repeat(30));
                let metadata = json!({"note": note, "many": Vec::from_iter(0..300)});
                format!(
                    "{head} shop app - - - {}\n",
                    json!({"action": "sold", "metadata": metadata})
                )
            }
        };
    }
    site.run_with_input(&["import"], lines).exits(0);
    site
}

fn run(site: &Site, words: &str) -> Ran {
    site.run(&words.split(' ').collect::<Vec<_>>())
}

/// The lines that a command prints for a terminal of 80 columns, which they must fit.
fn at_80_columns(site: &Site, words: &str) -> Vec<String> {
    let mut command = site.command(&words.split(' ').collect::<Vec<_>>());
    let text = Ran::from(command.env("COLUMNS", "80").output().unwrap()).exits(0).stdout;
    assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
    assert!(!text.contains('\u{1b}'));
    text.lines().map(String::from).collect()
}

#[test]
fn groups_add_up_repeats_beside_the_count_of_entries() {
    let site = site();
    let counts = run(&site, "stats --json --action login_failed --by ip --by host").exits(0).json();
    let groups = json!([
        {
            "values": {"ip": "192.0.2.7", "host": "gate"}, "count": 12, "occurrences": 12,
            "failed": 12,
            "first": "2026-01-31T00:00:02.000000Z", "last": "2026-01-31T00:00:28.000000Z",
        },
        {
            "values": {"ip": "203.0.113.200", "host": "gate"}, "count": 3, "occurrences": 15,
            "failed": 3,
            "first": "2026-01-31T00:00:00.000000Z", "last": "2026-01-31T00:00:20.000000Z",
        },
    ]);
    assert_eq!(counts["groups"], groups);
    assert_eq!([&counts["totalEvents"], &counts["totalOccurrences"]], [15, 27]);
    assert_eq!(counts["isApproximate"], Value::Null);
    let query = ["stats", "app:sshd (password OR metadata.x:1)", "--json", "--by", "ip,host"];
    assert_eq!(site.run(&query).exits(0).json()["groups"], groups);
    run(&site, "stats --action login_failed").exits(0).says("27 occurrences");

    let table = at_80_columns(&site, "stats --action login_failed --by ip --top 1");
    let row = "192.0.2.7 12 12 12 2026-01-31 00:00 2026-01-31 00:00";
    assert_eq!(Vec::from_iter(table[4].split_whitespace()).join(" "), row);
    assert_eq!(table[5], "and 1 more; raise --top");
    let table = at_80_columns(&site, "stats --host shop --by metadata.note --by ip");
    assert!(table[3].starts_with(r"\u{1b}[2J\nlong long") && table.len() == 4, "{table:?}");

    run(&site, "stats --by metadata.many").exits(0).says("approximate");
    assert_eq!(run(&site, "stats --by metadata.many --json").json()["isApproximate"], true);
    run(&site, "stats --by hostname").exits(2).says("did you mean `host`?");
    run(&site, "stats --by text").exits(2).says("no value to count by");
    run(&site, "stats --by ip --by ip").exits(2).says("twice");

    let daemon = site.start();
    let viewer = Http::to(&daemon).as_role(&site, "viewer");
    assert_eq!(
        viewer.get("/api/v1/stats?actions=login_failed&by=ip&by=host").json()["groups"],
        groups
    );
    let each = viewer.get("/api/v1/stats?endDate=2026-01-31&byEach=ip,app&top=1").json();
    assert_eq!(each["byEach"]["ip"]["groups"][0]["values"], json!({"ip": null}));
    assert_eq!(each["byEach"]["ip"]["totalGroups"], 3);
    assert_eq!(each["byEach"]["app"]["groups"][0]["values"], json!({"app": "sshd"}));
    viewer.get("/api/v1/stats?by=hostname").is(400).says("did you mean `host`?");
    assert_eq!(site.own("audit_searched")[0]["entry"]["metadata"]["by"], json!(["ip", "host"]));
}

#[test]
fn an_entry_is_shown_among_its_neighbours_from_the_same_host() {
    let site = site();
    let all = run(&site, "search --format jsonl --host gate").json_lines();
    let block = &all[7]["blockNumber"];
    let around = |flags: &str| run(&site, &format!("search --around {block} {flags}"));
    assert_eq!(around("--format jsonl --limit 5").exits(0).json_lines(), all[5..10]);
    let narrowed = around("--format jsonl --ip 203.0.113.200").exits(0).json_lines();
    assert_eq!(narrowed, [4, 7, 9, 14].map(|at| all[at].clone()));

    let table = at_80_columns(&site, &format!("search --around {block} --limit 5"));
    let marks: Vec<_> = table.iter().map(|line| &line[..2]).collect();
    assert_eq!(marks, ["  ", "  ", "  ", "> ", "  ", "  "]);
    around("--limit 5").says("raise --limit");
    around("--offset 5").exits(2).says("raise the limit");
    around("--host shop").exits(2).says("\"gate\"");
    run(&site, "search --around 999").exits(2).says("not in the log");

    let daemon = site.start();
    let viewer = Http::to(&daemon).as_role(&site, "viewer");
    let page = viewer.get(&format!("/api/v1/entries?around={block}&limit=5")).json();
    assert_eq!(page["entries"], json!(all[5..10]));
    assert_eq!(
        [&page["around"], &page["total"], &page["hasMore"]],
        [block, &json!(5), &json!(true)]
    );
    viewer.get("/api/v1/entries?around=999").is(404);
    viewer.get("/api/v1/entries?around=1&sortBy=actor").is(400).says("timestamp or by block");
    assert_eq!(&site.own("audit_searched")[0]["entry"]["metadata"]["around"], block);

    run(&site, "erase --ip 192.0.2.7 --reason request --yes").exits(0);
    around("--limit 5").exits(2).says("was erased");
    viewer.get(&format!("/api/v1/entries?around={block}")).is(410);
}
