//! Checkpoints that were kept elsewhere, in whatever shape they come back.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use super::attacks::sound_log;
use crate::support::{Receiver, Site, TCP, corpus, wait_until};

#[test]
fn what_a_siem_received_anchors_the_log_and_shows_a_rollback() {
    let receivers =
        ["cef", "leef", "leef2", "syslog", "json"].map(|format| (format, Receiver::start()));
    let filtered = |(format, it): &(&str, Receiver)| {
        it.table(format, format) + "filter = { actions = ['none'] }\n"
    };
    let site = Site::new(&format!("{TCP}{}", receivers.iter().map(filtered).collect::<String>()));
    site.collect(&corpus(0..20));
    site.copy_folder("data", "yesterday");
    site.collect(&corpus(20..40));
    let last = BASE64_STANDARD.encode(site.run(&["checkpoint"]).stdout);
    for (format, receiver) in &receivers {
        wait_until("the last checkpoint", || {
            receiver.lines().concat().contains(last.trim_end_matches('='))
        });
        site.write(format, receiver.lines().join("\n"));
        let report = site.verify(&["--anchor", format], 0);
        assert_eq!(report["anchoredEntries"], report["totalEntries"], "{format}");
    }
    site.copy_folder("yesterday", "data");
    site.verify(&[], 0);
    receivers.iter().for_each(|(format, _)| drop(site.verify(&["--anchor", format], 1)));
}

#[test]
fn anchors_are_found_in_exports_as_people_save_them() {
    let site = sound_log();
    let note = std::fs::read_to_string(site.path("anchor.txt")).unwrap();
    let encoded = BASE64_STANDARD.encode(&note);
    let utf16 = |text: String| {
        [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
    };
    let shapes: [Vec<u8>; 6] = [
        note.replace('\n', "\r\n").into(),
        utf16(format!("_time,cs4\r\n2026-01-31,\"{encoded}\"\r\n")),
        format!("id;note\n1;\"{note}\"\n").into(),
        json!({"hits": [{"_source": {"cs4": encoded}}]}).to_string().replace('/', r"\/").into(),
        json!({"result": {"_raw": json!({"note": note}).to_string()}}).to_string().into(),
        site.run(&["prove", "7"]).exits(0).stdout.into(),
    ];
    for shape in shapes {
        site.write("export", &shape);
        assert_eq!(site.verify(&["--anchor", "export"], 0)["verdict"], "intact_anchored");
    }
    site.collect(&corpus(0..5));
    site.run(&["verify", "--anchor", "export"]).exits(0).says("anchored up to block");
}

#[test]
fn a_senders_imitation_of_a_checkpoint_raises_no_alarm() {
    let site = sound_log();
    let note = std::fs::read_to_string(site.path("anchor.txt")).unwrap();
    let imitation = note.replacen(
        note.lines().nth(1).map(|size| format!("\n{size}\n")).unwrap().as_str(),
        "\n99999\n",
        1,
    );
    site.write(
        "export",
        format!(
            "msg={}\ncs4={}\n",
            BASE64_STANDARD.encode(imitation),
            BASE64_STANDARD.encode(note)
        ),
    );
    site.run(&["verify", "--anchor", "export"]).exits(0).says("Passed over 1 checkpoint");
}

#[test]
fn an_acknowledged_rollback_stays_so_as_the_log_grows_and_hides_no_second_one() {
    let site = sound_log();
    let mut export = std::fs::read_to_string(site.path("anchor.txt")).unwrap();
    let mut collect_and_anchor = |numbers| {
        site.collect(&corpus(numbers));
        export += &site.run(&["checkpoint"]).exits(0).stdout;
        site.write("export", &export);
    };
    collect_and_anchor(160..200);
    site.copy_folder("yesterday", "data");
    assert_eq!(site.verify(&["--anchor", "export"], 1)["verdict"], "tampered");
    site.run(&["acknowledge", "--reason", "restored a snapshot", "--anchor", "export"]).exits(0);
    site.verify(&["--anchor", "export"], 0);
    site.copy_folder("data", "acknowledged");
    for numbers in [200..210, 210..260, 260..320] {
        collect_and_anchor(numbers);
        assert_eq!(site.verify(&["--anchor", "export"], 0)["verdict"], "damage_acknowledged");
    }

    site.copy_folder("acknowledged", "data");
    site.verify(&["--anchor", "export"], 1);
    site.collect(&corpus(400..600));
    site.verify(&["--anchor", "export"], 1);
}

#[test]
fn a_file_without_a_checkpoint_is_no_pass() {
    let site = sound_log();
    site.write("export", "time,message\n");
    site.run(&["verify", "--anchor", "export"]).exits(74).says("holds no checkpoint");
}

#[test]
fn max_age_catches_a_log_that_went_silent() {
    let site = sound_log();
    site.verify(&["--max-age", "1h"], 0);
    assert_eq!(site.verify(&["--max-age", "1ms"], 1)["findings"][0]["type"], "silent");
}
