//! Lines in the four shapes of the benchmark corpus, made without Python. Each ends in its own
//! `seq=N`.

use std::ops::Range;

/// Line N is by `user-(N % 7)`, at N seconds past 2026-01-31T00:00:00Z.
pub fn corpus(numbers: Range<usize>) -> Vec<String> {
    const ACTIONS: [&str; 5] =
        ["user_login", "message_sent", "login_failed", "role_assigned", "channel_created"];
    let line = |seq: usize| {
        let time = jiff::Timestamp::from_second(1_769_817_600 + seq as i64).unwrap();
        let head = format!("1 {time} app-{}.example.net", seq % 3);
        let user = format!("user-{}", seq % 7);
        let ip = format!("192.0.2.{}", seq % 250 + 1);
        let action = ACTIONS[seq % 5];
        let resource = format!("thing-{:08x}", seq.wrapping_mul(2_654_435_761) as u32);
        let success = action != "login_failed";
        match seq % 11 {
            0..6 => format!(
                r#"<110>{head} chat 41 {action} [audit@32473 action="{action}" actorId="{user}" actorType="user" ipAddress="{ip}" resourceType="thing" resourceId="{resource}" success="{success}" userAgent="chat-cli/2.4"] Größe geändert seq={seq}"#
            ),
            6..9 => format!(
                r#"<110>{head} chat 41 {action} - {{"action":"{action}","success":{success},"actor":{{"id":"{user}","type":"user","ipAddress":"{ip}"}},"resource":{{"type":"thing","id":"{resource}"}},"description":"Done seq={seq}"}}"#
            ),
            9 => format!(
                "<86>{head} sshd 300 - - Accepted publickey for {user} from {ip} port 50122 \
                 ssh2 seq={seq}"
            ),
            _ => format!(
                "<86>{head} sudo 301 - - {user} : TTY=pts/1 ; PWD=/srv ; USER=root ; \
                 COMMAND=/usr/bin/id seq={seq}"
            ),
        }
    };
    numbers.map(line).collect()
}

/// The `seq` of a corpus line in any encoding.
pub fn seq_of(text: &str) -> Option<usize> {
    let digits = text.rsplit_once("seq")?.1.trim_start_matches('\\').strip_prefix('=')?;
    digits[..digits.bytes().take_while(u8::is_ascii_digit).count()].parse().ok()
}
