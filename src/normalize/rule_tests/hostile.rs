//! Puts hostile text wherever a case has text that a client chooses, and demands the same fields.
//!
//! The text is cut from the same program's other lines, with another address in them. In a file of
//! cases, an empty line divides one program from the next.

use proptest::{prelude::*, sample::Index};
use serde_json::Value;

use super::{cases_in, entry_of, text_at};
use crate::normalize::{Normalizer, tests::normalizer};

/// The account that a client names. It is the same wherever a line has it.
const NAME: &str = "noor";
/// The words of a case that stand for a client's text: a name, any text, text without spaces, and
/// text whose double or single quotes the program escapes.
const SLOTS: [&str; 5] = [NAME, "TEXT", "WORD", "QUOTED", "ESCAPED"];

/// How many texts each case gets.
const ROUNDS: u32 = 32;

/// The rules for lines that hostile text can give two readings. They may leave fields out, and all
/// other rules must find every field.
const MAY_LEAVE_OUT: [&str; 12] = [
    "dovecot-failure-detail",
    "exim-*",
    "sendmail-rejected",
    "sendmail-client",
    "courier-failed",
    "vsftpd-failed",
    "vsftpd-client",
    "openvpn-*",
    "strongswan-client",
    "mysql-failed",
    "mariadb-audit",
    "postgresql",
];

/// A piece of a line: which line, and where in it the piece begins and ends.
type Piece = (Index, Index, Index);

/// Returns the places at which a line is cut. Most are those where a client's text would join it.
fn cuts_in(line: &str) -> Vec<usize> {
    let after_tag = line.find(": ").map_or(0, |at| at + 2);
    let mut cuts = vec![0, after_tag, line.len() - 1, line.len(), line.len(), line.len()];
    for slot in SLOTS.into_iter().chain(["lee"]) {
        for (at, _) in line.match_indices(slot) {
            cuts.extend([at, at + slot.len(), at + slot.len()]);
        }
    }
    cuts.extend(line.match_indices(' ').map(|(at, _)| at).step_by(4));
    cuts
}

fn hostile_text(lines: &[&str], pieces: &[Piece]) -> String {
    let mut text = String::new();
    for (which, one_end, other_end) in pieces {
        let line = which.get(lines);
        let cuts = cuts_in(line);
        let ends = [*one_end.get(&cuts), *other_end.get(&cuts)];
        text += &line[ends[0].min(ends[1])..ends[0].max(ends[1])];
    }
    let text = SLOTS.iter().fold(text, |text, slot| text.replace(slot, "root"));
    format!("x{}", text.replace("192.0.2.1", "203.0.113.66").replace("db8::1", "db8::66"))
}

fn with_hostile_text(line: &str, name: &str, texts: &[String]) -> String {
    let mut line = line.replace(NAME, name);
    for text in texts {
        let escaped = Value::from(text.as_str()).to_string();
        line = line.replacen("TEXT", text, 1).replace("WORD", &text.replace(' ', "_"));
        line = line.replace("QUOTED", &escaped[1..escaped.len() - 1]);
        line = line.replace("ESCAPED", &text.replace('\\', r"\\").replace('\'', r"\'"));
    }
    line
}

/// Asserts that no text in the slots of the cases in `file` gives another action, outcome or
/// address, or another actor than the account.
pub fn check_hostile_text(normalizer: &Normalizer, file: &str) {
    let may_leave_out = crate::normalize::Names(MAY_LEAVE_OUT.map(String::from).to_vec());
    for program in file.split("\n\n") {
        let lines: Vec<_> = cases_in(program).into_iter().map(|[line, _]| line).collect();
        for line in lines.iter().filter(|line| SLOTS.iter().any(|slot| line.contains(slot))) {
            let honest = entry_of(normalizer, line);
            let is_strict = !may_leave_out.admit(&text_at(&honest, "/rule"));
            let pieces = prop::collection::vec(any::<Piece>(), 1..3);
            let text = pieces.prop_map(|pieces| hostile_text(&lines, &pieces));
            proptest!(crate::testing::seeded(ROUNDS), |(texts in prop::collection::vec(text, 3))| {
                let hostile = with_hostile_text(line, &texts[0], &texts[1..]);
                let entry = entry_of(normalizer, &hostile);
                for path in ["/action", "/success", "/actor/ipAddress", "/actor/id"] {
                    let expected = text_at(&honest, path);
                    let found = text_at(&entry, path);
                    // The client chooses this name anyway.
                    let is_claimed = SLOTS.contains(&expected.as_str());
                    let is_left_out = !is_strict && matches!(&*found, "" | "log_message");
                    let holds = found == expected || is_claimed || is_left_out;
                    prop_assert!(holds, "{path} is {found} in {hostile}");
                }
            });
        }
    }
}

#[test]
fn hostile_text_moves_no_field_of_a_mail_server() {
    check_hostile_text(&normalizer(""), include_str!("../../../tests/cases/rules/mail.txt"));
}

#[test]
fn hostile_text_moves_no_field_of_an_ftp_vpn_or_mysql_server() {
    let normalizer = normalizer("");
    check_hostile_text(&normalizer, include_str!("../../../tests/cases/rules/ftp.txt"));
    check_hostile_text(&normalizer, include_str!("../../../tests/cases/rules/vpn.txt"));
    check_hostile_text(&normalizer, include_str!("../../../tests/cases/rules/mysql.txt"));
}
