//! What people ask, and what they see.

use std::{
    fs,
    io::Read,
    process::{Command, Stdio},
};

use serde_json::json;
use unicode_width::UnicodeWidthStr;

use super::{edit, found, site_with};
use crate::support::{BINARY, Daemon, Ran, Site, TCP, corpus, seq_of};

#[test]
fn every_flag_finds_its_entries_with_and_without_the_daemon() {
    let site = site_with(1500);
    assert!(site.segments().len() > 1);
    let daemon = site.start();
    daemon.send("tcp", &corpus(1500..1540));
    site.wait_for_events(1540);
    assert_eq!(found(&site, ""), Vec::from_iter((1490..1540).rev()));
    daemon.stop();

    let agrees = |flags: &str, holds: fn(usize) -> bool| {
        let expected: Vec<_> = (0..1540).filter(|seq| holds(*seq)).collect();
        assert_eq!(found(&site, &format!("--order asc --limit 9999 {flags}")), expected, "{flags}");
    };
    agrees("--action login_failed --actor user-1 --actor user-2", |n| {
        n % 11 < 9 && n % 5 == 2 && matches!(n % 7, 1 | 2)
    });
    agrees("--category admin --host app-1.example.net --app chat", |n| {
        n % 11 < 9 && n % 5 == 3 && n % 3 == 1
    });
    agrees("--success false --ip 192.0.2.0/29 --severity info", |n| {
        n % 11 < 9 && n % 5 == 2 && n % 250 < 7
    });
    agrees("--resource thing-9e3779b1 --resource-type thing --actor-type user", |n| n == 1);
    agrees("--text ÖSSE --since 2026-01-31T00:20:00Z --until 2026-01-31", |n| {
        n % 11 < 6 && n >= 1200
    });
    assert_eq!(found(&site, "--sort-by block --offset 1537"), [2, 1, 0]);
    site.run(&["search", "--kind", "control", "--action", "log_created"])
        .exits(0)
        .says("created")
        .says("1 entry");
}

#[test]
fn blocks_are_found_by_number_and_a_missing_one_is_told() {
    site_with(1).run(&["search", "--block", "0"]).exits(0).says("log_created");
    let site = site_with(1100);
    let lines = site.lines();
    let block = |seq| {
        let is_it =
            |line: &&serde_json::Value| line["entry"]["raw"].as_str().and_then(seq_of) == Some(seq);
        lines.iter().find(is_it).unwrap()["blockNumber"].to_string()
    };
    let flags = format!(
        "--block {} --block {}-{} --block {}-",
        block(7),
        block(498),
        block(501),
        block(1099)
    );
    assert_eq!(found(&site, &flags), [1099, 501, 500, 499, 498, 7]);
    assert_eq!(
        site.run(&["stats", "--json", "--block", &format!("0-{}", block(999))]).json()["totalEvents"],
        1000
    );
    let document = site
        .run(&["export", "--format", "json", "--block", "9", "--block", "9999-"])
        .exits(0)
        .json();
    assert_eq!(
        (&document["filter"]["blocks"], &document["exportedEntries"]),
        (&json!([[9, 9], [9999, null]]), &json!(1))
    );
    site.run(&["search", "--block", "9-1"]).exits(2).says("100-200");

    edit(&site.segments()[0], |text| {
        text.split_inclusive('\n').filter(|line| !line.contains("seq=7\"")).collect()
    });
    site.run(&["search", "--block", &block(7)]).exits(1).says("1 of the blocks");
    fs::remove_file(&site.segments()[0]).unwrap();
    assert_eq!(
        site.run(&["stats", "--json", "--block", "1"]).exits(1).says("are gone").json()["totalEvents"],
        0
    );
}

#[test]
fn a_mistyped_filter_says_what_is_accepted() {
    let site = Site::new("");
    site.run(&["search", "--since", "31/01/2026"]).exits(2).says("2026-01-31").says("24h");
    site.run(&["stats", "--severity", "warn"]).exits(2).says("info, warning, error or critical");
    site.run(&["export", "--ip", "192.0.2"]).exits(2).says("192.0.2.0/24");
    site.run(&["export", "--columns", "Block,Who"]).exits(2).says("Actor");
    site.run(&["search", "--since", "2026-02-01", "--until", "2026-01-01"])
        .exits(2)
        .says("--since");
    site.run(&["search"]).exits(74).says("there is no log");
}

#[test]
fn the_table_fits_the_terminal_and_shows_control_characters() {
    let site = Site::new(TCP);
    let hostile =
        format!("<110>1 - h audit - - - user_login: \x1b[2J\u{202e}{}", "日本語".repeat(60));
    site.collect(&[corpus(0..20), vec![hostile]].concat());
    let piped =
        site.run(&["search"]).exits(0).says(r"\u{1b}[2J\u{202e}").says(&"日本語".repeat(60));
    assert!(!piped.stdout.contains('\x1b'));
    for columns in [40, 80, 132] {
        for command in ["search", "stats"] {
            let ran = Ran::from(
                site.command(&[command]).env("COLUMNS", columns.to_string()).output().unwrap(),
            );
            let ran = ran.exits(0).says("user_login");
            assert!(
                ran.stdout.lines().skip(1).all(|line| line.width() <= columns),
                "{}",
                ran.stdout
            );
        }
    }
}

#[test]
#[ignore = "needs script, from util-linux"]
fn a_terminal_gets_colour() {
    let site = site_with(20);
    let mut command = Command::new("script");
    command
        .args(["-qec", "\"$SEALSPOOL\" search --data-dir data", "/dev/null"])
        .env("SEALSPOOL", BINARY);
    Ran::from(command.env_remove("NO_COLOR").current_dir(site.path("")).output().unwrap())
        .exits(0)
        .says("\x1b[1;31mfailed");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let site = site_with(900);
    for args in [&["search", "--limit", "900", "--format", "jsonl"][..], &["export"]] {
        let mut child =
            site.command(args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        assert_eq!(Ran::from(child.wait_with_output().unwrap()).exits(0).stderr, "");
    }
}

#[test]
fn stats_count_what_the_filter_matches() {
    let site = site_with(110);
    let stats = site.run(&["stats", "--json", "--app", "chat", "--top", "1"]).exits(0).json();
    assert_eq!((&stats["totalEvents"], &stats["failureRate"]), (&json!(90), &json!(0.2)));
    assert_eq!(
        stats["eventsByCategory"],
        json!({"admin": 18, "channel": 18, "message": 18, "security": 18, "user": 18})
    );
    assert_eq!(
        (&stats["eventsByDay"], &stats["eventsByAction"]["login_failed"]),
        (&json!({"2026-01-31": 90}), &json!(18))
    );
    assert_eq!(stats["topActors"], json!([{"actorId": "user-1", "count": 14}]));
    assert_eq!(site.run(&["stats", "--json", "--limit", "7"]).json()["totalEvents"], 7);
    assert_eq!(site.run(&["stats", "--json", "--actor", "nobody"]).json()["failureRate"], 0.0);
    site.run(&["stats"]).exits(0).says("110 events, 18 failed").says("█");
}

#[test]
fn tail_follows_matches_across_segments_and_a_restart() {
    let site = site_with(30);
    let tail = Daemon::spawn(site.command(&[
        "tail",
        "-n",
        "2",
        "--format",
        "jsonl",
        "--host",
        "app-0.example.net",
    ]));
    tail.wait_for_output("seq=27");
    site.collect(&corpus(30..900));
    site.collect(&corpus(900..1000));
    tail.wait_for_output("seq=999");
    assert_eq!(
        Vec::from_iter(tail.output().lines().map(seq_of)),
        Vec::from_iter((24..1000).step_by(3).map(Some))
    );
}

#[test]
fn damage_is_left_out_and_told_until_it_is_acknowledged() {
    let site = site_with(1500);
    let first = &site.segments()[0];
    let second = &site.segments()[1];
    let whole = fs::read(first).unwrap();
    edit(first, |text| text.replace("seq=5\"", "seq=forged\""));
    for command in ["search", "stats", "export"] {
        let ran =
            site.run(&[command, "--text", "seq=forged"]).exits(1).says("does not match its hash");
        assert!(!ran.stdout.contains("forged"));
    }
    edit(first, |text| {
        text.split_inclusive('\n').filter(|line| !line.contains("seq=forged")).collect()
    });
    site.run(&["search"]).exits(1).says("1 of the blocks 0-");

    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    fs::write(first, flipped).unwrap();
    site.run(&["stats"]).exits(1).says("cannot be read");
    fs::write(first, whole).unwrap();
    edit(second, |text| text.replacen("geändert", "forged", 1));
    site.run(&["acknowledge", "--reason", "a disk fault"]).exits(0);
    site.run(&["search"]).exits(0).says("acknowledged damage");
    fs::remove_file(first).unwrap();
    site.run(&["search"]).exits(1).says("are gone");
}

#[test]
fn half_a_frame_after_the_last_checkpoint_is_no_damage() {
    let site = site_with(20);
    let bytes = fs::read(&site.segments()[0]).unwrap();
    fs::write(&site.segments()[0], [&bytes[..], &bytes[..100]].concat()).unwrap();
    assert_eq!(found(&site, "").len(), 20);
}

#[test]
fn earlier_and_mirrored_logs_are_searched_with_their_origin() {
    let origin = |site: &Site| site.run(&["trust"]).json()["origin"].as_str().unwrap().to_owned();
    let origins = |ran: Ran| {
        Vec::from_iter(ran.exits(0).json_lines().iter().map(|entry| entry["origin"].clone()))
    };
    let site = site_with(2);
    let other = site_with(1);
    let fleet = Site::new("");
    let retired = origin(&site);
    site.run(&["retire", "--reason", "cloned", "--yes"]).exits(0);
    site.collect(&corpus(2..3));
    assert_eq!(
        origins(site.run(&["export", "--app", "chat"])),
        [json!(retired), json!(retired), json!(null)]
    );

    let successor = origin(&site);
    let stranger = origin(&other);
    fs::create_dir(fleet.path("data")).unwrap();
    fs::rename(site.path("data"), fleet.path("data/a")).unwrap();
    fs::rename(other.path("data"), fleet.path("data/b")).unwrap();
    let by_time = fleet.run(&["search", "--format", "jsonl", "--app", "chat"]);
    assert_eq!(
        origins(by_time),
        [&successor, &retired, &stranger, &retired].map(|name| json!(name))
    );
    let stats = fleet.run(&["stats", "--json", "--app", "chat"]).json();
    assert_eq!(stats["eventsByOrigin"], json!({&retired: 2, &successor: 1, &stranger: 1}));
    fleet.run(&["search"]).exits(0).says("ORIGIN").says(&stranger);
    fleet.run(&["export", "--format", "csv"]).exits(0).says("Hash,Origin").says("was not recorded");
    assert_eq!(
        fleet.run(&["export", "--format", "json"]).json()["logs"].as_array().unwrap().len(),
        3
    );
    fleet.run(&["export", "--format", "bundle"]).exits(2).says("origin");
    fleet.run(&["export", "--format", "bundle", "--origin", &stranger]).exits(0).says("seq=0");
    fleet.run(&["search", "--origin", "nowhere"]).exits(2).says("nowhere");
}

#[test]
fn a_fleet_may_have_more_logs_than_a_process_starts_with_files() {
    let site = site_with(1);
    let fleet = Site::new("");
    fs::create_dir(fleet.path("data")).unwrap();
    (0..80).for_each(|at| {
        std::os::unix::fs::symlink(site.path("data"), fleet.path(format!("data/{at}"))).unwrap()
    });
    let limited = ["sh", "-c", "ulimit -S -n 40 && exec \"$@\"", "sh"];
    let stats = Ran::from(
        fleet.command_under(&limited, &["stats", "--json", "--app", "chat"]).output().unwrap(),
    );
    assert_eq!(stats.exits(0).json()["totalEvents"], 80);
}
