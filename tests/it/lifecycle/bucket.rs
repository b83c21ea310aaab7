//! Backup, archive and restore against moto, an S3 emulator.

use std::{fs, net::TcpStream, process::Command};

use super::{ask, exported, log_with, run};
use crate::support::{Daemon, Ran, TCP, free_port, peer, wait_until};

/// Runs Python with `s3`, a client of the emulator, and returns what it prints.
fn with_client(port: u16, code: &str) -> String {
    let client = format!(
        "import boto3; s3 = boto3.client('s3', 'us-east-1', \
         endpoint_url='http://127.0.0.1:{port}', aws_access_key_id='test', \
         aws_secret_access_key='test')\n{code}"
    );
    Ran::from(Command::new(peer("venv/bin/python")).args(["-c", &client]).output().unwrap())
        .exits(0)
        .stdout
}

#[test]
#[ignore = "needs moto"]
fn a_machine_is_restored_from_a_locked_bucket_with_its_archive() {
    let site = log_with("[retention]\ndays = 1\nnotice_days = 0");
    let port = free_port();
    site.write("secret", "test\n");
    site.configure(&format!(
        "[retention]\ndays = 0\nnotice_days = 0\narchive = 's3://audit/old \
         entries'\n[backup]\ndestination = 's3://audit/backup'\n[s3]\nendpoint = \
         'http://127.0.0.1:{port}'\naccess_key_id = 'test'\nsecret_access_key_file = \
         'secret'\nobject_lock = 'governance'\nobject_lock_days = 30\n{TCP}"
    ));
    run(&site, "backup").exits(74).says("check the endpoint");
    let mut moto = Command::new(peer("venv/bin/moto_server"));
    moto.args(["-H", "127.0.0.1", "-p", &port.to_string()]);
    let _moto = Daemon::spawn(moto);
    wait_until("the emulator", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    run(&site, "prune").exits(1).says("NoSuchBucket");
    with_client(port, "s3.create_bucket(Bucket='audit', ObjectLockEnabledForBucket=True)");

    run(&site, "prune").exits(0).says("after archiving them");
    run(&site, "backup").exits(0);
    assert_eq!(ask(&site, "backup")["copiedSegments"], 0);
    run(&site, "erase --text user-3 --reason asked --yes").exits(0).says("Object Lock");
    run(&site, "backup").exits(0);
    site.verify(&["--backup"], 0);
    let mode = with_client(
        port,
        "print(s3.head_object(Bucket='audit', Key='backup/checkpoint')['ObjectLockMode'])",
    );
    assert_eq!(mode.trim(), "GOVERNANCE");

    let lines = site.lines();
    fs::remove_dir_all(site.path("data")).unwrap();
    run(&site, "restore").exits(0);
    assert_eq!(site.lines(), lines);
    site.verify(&["--archive"], 0);
    assert_eq!(exported(&site, "--archive").len(), 150 - 21);
}
