//! Records that have passed a relay.

use serde_json::json;

use super::{connect, send_and_close, table};
use crate::support::Site;

const RELAYED: &str = "<13>1 2026-03-14T09:27:40Z relay1 shipper - - [origin ip=\"192.0.2.1\"] \
     <38>Mar 14 09:26:53 web1 sshd[41]: Failed password for ana from 192.0.2.9 port 22 ssh2#015\n";

#[test]
fn only_a_listener_that_expects_a_relay_reads_the_second_header() {
    let behind =
        table("tcp", "relayed = true\ntimezone = 'UTC'").replace("name = 'tcp'", "name = 'behind'");
    let site = Site::new(&(behind + &table("tcp", "")));
    let daemon = site.start();
    for listener in ["behind", "tcp"] {
        send_and_close(connect(&daemon, listener), RELAYED.as_bytes());
    }
    daemon.stop();
    site.run_with_input(&["import", "--listener", "behind"], RELAYED).exits(0);

    let events = site.events();
    assert_eq!(events.len(), 3);
    for event in events {
        assert_eq!(event["raw"], RELAYED.trim_end());
        if event["source"]["listener"] == "tcp" {
            assert_eq!([&event["action"], &event["syslog"]["hostname"]], ["log_message", "relay1"]);
            continue;
        }
        assert_eq!([&event["action"], &event["actor"]["id"]], ["login_failed", "ana"]);
        assert_eq!(event["timestamp"], "2026-03-14T09:26:53Z");
        assert_eq!(
            event["syslog"],
            json!({"facility": 4, "level": 6, "hostname": "web1", "appName": "sshd", "procId": "41",
                "structuredData": {"origin": {"ip": "192.0.2.1"}}})
        );
        assert_eq!(
            event["metadata"]["relay"],
            json!({"hostname": "relay1", "appName": "shipper", "timestamp": "2026-03-14T09:27:40Z"})
        );
    }
}

#[test]
fn masks_and_multiline_see_the_senders_message() {
    let keys = "relayed = true\nmultiline = '^ +at '\n[[mask]]\nfields = ['pin']";
    let site = Site::new(&table("tcp", keys));
    let lines = [r#"{"action":"paid","pin":1234}"#, "boom#015", " at Shop.pay#015"].map(|text| {
        format!("<13>Mar 14 09:27:40 relay1 <11>Mar 14 09:26:53 web1 shop[7]: {text}\n")
    });
    let entries = site.run_with_input(&["parse", "--listener", "tcp"], lines.concat()).json_lines();
    assert_eq!([&entries[0]["action"], &entries[0]["metadata"]["pin"]], ["paid", "***"]);
    assert_eq!(entries[1]["description"], "boom\n at Shop.pay");
}

#[test]
fn what_a_header_says_beyond_its_fields_is_metadata() {
    let line = "<38>Mar 14 09:26:53 CST ap-3 00005e005301,U6-6.6.7+15: app[41]: up";
    let entry = Site::new("").run_with_input(&["parse", "--timezone", "UTC"], line).json();
    assert_eq!(
        entry["metadata"],
        json!({"unknownZone": "CST", "devicePrefix": "00005e005301,U6-6.6.7+15"})
    );
}

#[test]
fn the_flag_relayed_does_what_the_key_does() {
    let line = "Mar 14 09:27:40 relay1 Mar 14 09:26:53 web1 app[41]: up";
    let site = Site::new("");
    site.run_with_input(&["import", "--relayed"], line).exits(0);
    for entry in
        [site.events().remove(0), site.run_with_input(&["parse", "--relayed"], line).json()]
    {
        assert_eq!([&entry["syslog"]["hostname"], &entry["description"]], ["web1", "up"]);
    }
}
