//! A command that is killed at any step leaves everything verifiable, and running it again finishes
//! the job.

use super::{log_with, run};
use crate::support::{Ran, Site, TCP, corpus, files_that_hold};

/// Kills the command at its first, second and each later rename, which is how all its changes take
/// effect.
fn kill_at_each_step(sound: &Site, command: &str, check: impl Fn(&Site)) {
    for nth in 1.. {
        let site = sound.copy();
        let inject = format!("inject=rename:signal=KILL:when={nth}");
        let strace =
            ["strace", "-f", "-qq", "-o", "/dev/null", "-e", "trace=rename", "-e", &inject];
        let words: Vec<_> = command.split(' ').collect();
        let ran = Ran::from(site.command_under(&strace, &words).output().unwrap());
        site.verify(&["--backup"], 0);
        run(&site, command).exits(0);
        check(&site);
        if ran.code == 0 {
            return assert!(nth > 3, "{command} was killed only {} times", nth - 1);
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn archiving_erasure_and_backup_survive_a_kill_at_each_step() {
    let site = log_with("[backup]\ndestination = 'backup'\n[retention]\ndays = 1\nnotice_days = 0");
    run(&site, "backup").exits(0);
    site.collect(&corpus(150..160));
    site.configure(&format!(
        "[backup]\ndestination = 'backup'\n[retention]\ndays = 0\narchive = 'archive'\n{TCP}"
    ));
    let commands = [
        ("prune", "data", "seq=1\""),
        ("erase --text user-3 --reason asked --yes", "archive", "user-3"),
        ("backup", "", "user-3"),
    ];
    for (command, folder, gone) in commands {
        kill_at_each_step(&site, command, |site| {
            assert_eq!(
                files_that_hold(&site.path(folder), gone),
                Vec::<std::path::PathBuf>::new(),
                "{command}"
            );
            assert_eq!(site.verify(&["--archive"], 0)["prunedEntries"], 0);
            site.verify(&["--backup"], 0);
        });
        run(&site, command).exits(0);
    }
}
