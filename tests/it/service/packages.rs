//! What is shipped: the units, the examples, the manual, and the packages in a booted systemd.

use std::{fs, path::PathBuf, process::Command};

use super::machine::Machine;
use crate::{
    support::{Ran, Receiver, Site, TCP, in_repo, peer},
    web::client::{Http, WEB},
};

fn run(command: &mut Command) -> Ran {
    command.output().unwrap().into()
}

fn files_in(folder: PathBuf) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect()
}

#[test]
fn the_shipped_configurations_pass_the_check() {
    let site = Site::new("");
    let manifest = fs::read_to_string(in_repo("packaging/kubernetes.yaml")).unwrap();
    let embedded = manifest.split_once("sealspool.toml: |").unwrap().1.split_once("---").unwrap().0;
    let page = fs::read_to_string(in_repo("packaging/sealspool.toml.5")).unwrap();
    let example = page.split_once(".EX").unwrap().1.split_once(".EE").unwrap().0;
    let files = ["packaging/sealspool.toml", "packaging/container.toml"]
        .map(|file| fs::read_to_string(in_repo(file)).unwrap());
    for config in [embedded, example, &files[0], &files[1]] {
        site.write("sealspool.toml", config);
        site.run(&["check"]).exits(0);
    }
}

#[test]
#[ignore = "needs groff"]
fn the_manual_has_a_clean_page_for_each_command_and_completions() {
    let site = Site::new("");
    site.run(&["manual", "share"]).exits(0);
    let pages =
        [files_in(site.path("share/man/man1")), files_in(site.path("share/man/man5"))].concat();
    for name in
        ["sealspool.1", "sealspool-verify.1", "sealspool-token-create.1", "sealspool.toml.5"]
    {
        assert!(pages.iter().any(|page| page.ends_with(name)), "no {name}");
    }
    assert_eq!(
        run(Command::new("groff").args(["-man", "-k", "-Tutf8", "-z", "-wmac"]).args(pages))
            .exits(0)
            .stderr,
        ""
    );
    let complete = "source share/bash-completion/completions/sealspool; COMP_WORDS=(sealspool ver); \
         COMP_CWORD=1; _sealspool sealspool ver sealspool; echo ${COMPREPLY[@]}";
    assert_eq!(
        run(Command::new("bash").args(["-c", complete]).current_dir(site.path(""))).stdout,
        "verify\n"
    );
}

#[test]
#[ignore = "needs systemd-analyze"]
fn no_service_is_exposed_beyond_one_and_a_half() {
    let mut units = files_in(in_repo("systemd"));
    units.retain(|unit| unit.extension().is_some_and(|it| it == "service"));
    assert!(units.len() >= 3);
    for unit in units {
        run(Command::new("systemd-analyze")
            .args(["security", "--offline=true", "--threshold=15"])
            .arg(unit))
        .exits(0);
    }
}

#[test]
#[ignore = "needs promtool"]
fn the_alert_rules_are_valid_and_name_only_metrics_that_exist() {
    let rules = in_repo("packaging/prometheus-rules.yaml");
    run(Command::new(peer("prometheus/usr/bin/promtool")).args(["check", "rules"]).arg(&rules))
        .exits(0);
    let siem = Receiver::start();
    let site = Site::new(&format!("{TCP}{}{WEB}", siem.table("siem", "cef")));
    let daemon = site.start();
    site.run(&["verify"]).exits(0);
    let page = Http::to(&daemon).get("/metrics").text;
    let rules = fs::read_to_string(rules).unwrap();
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    let names: Vec<_> = words.filter(|word| word.starts_with("sealspool_")).collect();
    assert!(names.len() >= 8);
    names.iter().for_each(|name| assert!(super::metric(&page, name) >= 0.0));
}

/// The steps inside the container are in `booted.sh`.
#[test]
#[ignore = "needs root, systemd-nspawn, dpkg-dev and rpm"]
fn the_packages_install_and_work_under_a_booted_systemd() {
    let machine = Machine::with_packages(&["deb", "rpm"]);
    let site = &machine.site;
    let rpm = machine.packages.iter().find(|path| path.ends_with(".rpm")).unwrap();
    let list = ["-qp", "--queryformat", "[%{FILEFLAGS:fflags} %{FILENAMES}\n]", rpm];
    let listed =
        run(Command::new("rpm").arg("--dbpath").arg(site.path("rpmdb")).args(list)).exits(0);
    let listed = listed
        .says("cng /etc/sealspool/sealspool.toml")
        .says("/usr/lib/systemd/system/sealspool-verify.timer");
    assert!(
        !listed.says("/usr/share/man/man1/sealspool.1.gz").stdout.contains("/var/"),
        "erasing must keep the log"
    );

    machine.boot("tests/it/service/booted.sh");
}
