//! Long commands show a bar to a person, and none to a script.

use std::process::Command;

use crate::support::{BINARY, Ran, Site, corpus};

#[test]
#[ignore = "needs script, from util-linux"]
fn a_bar_is_drawn_on_a_terminal_and_nowhere_else() {
    let site = Site::new("");
    site.write("old.log", corpus(0..500).join("\n"));
    for (words, doing) in [
        ("import old.log", "Importing"),
        ("export --output all.csv", "Exporting"),
        ("verify --no-record", "Verifying"),
        ("backup --destination backup", "Backing up"),
    ] {
        let mut on_terminal = Command::new("script");
        on_terminal.args(["-qec", &format!("\"$SEALSPOOL\" {words} --data-dir data"), "/dev/null"]);
        on_terminal.env("SEALSPOOL", BINARY).env("TERM", "xterm").current_dir(site.path(""));
        Ran::from(on_terminal.output().unwrap()).exits(0).says(doing).says("% of ");

        let mut in_script = site.command(&words.split(' ').collect::<Vec<_>>());
        let ran = Ran::from(in_script.env("TERM", "xterm").output().unwrap()).exits(0);
        assert!(!format!("{}{}", ran.stdout, ran.stderr).contains(doing), "{words}");
    }
}
