//! Backup, archive and restore against SeaweedFS, a real S3 server that checks signatures.

use std::{fs, process::Command};

use serde_json::json;

use super::{BACKUP, KEYS, LOCK, configure, files_found, run, suggested_time};
use crate::{
    lifecycle::log_with,
    support::{Daemon, Ran, Site, free_port, peer},
};

const ARCHIVE: &str = "[retention]\ndays = 0\nnotice_days = 0\narchive = 's3://audit/old entries'";

/// Starts the server on loopback, without its usage reports and with none of its default ports.
fn start_server(site: &Site, port: u16) -> Daemon {
    let identity = json!({
        "name": "test",
        "credentials": [{"accessKey": "test", "secretKey": "test-secret"}],
        "actions": ["Admin", "Read", "Write", "List"],
    });
    site.write("s3.json", json!({"identities": [identity]}).to_string());
    fs::create_dir(site.path("weed")).unwrap();
    let mut weed = Command::new(peer("venv/bin/weed"));
    weed.current_dir(site.path("")).env("AWS_EC2_METADATA_DISABLED", "true");
    // Without a key it has no server-side encryption.
    weed.env("WEED_S3_SSE_KEY", "test");
    weed.args(["server", "-dir=weed", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]);
    weed.args(["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=50"]);
    weed.args(["-s3", "-s3.config=s3.json", "-s3.port.iceberg=0", "-s3.port.lance=0"]);
    weed.args(["-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"]);
    weed.arg(format!("-s3.port={port}")).arg(format!("-s3.port.grpc={}", free_port()));
    for part in ["master", "volume", "filer"] {
        weed.arg(format!("-{part}.port={}", free_port()));
        weed.arg(format!("-{part}.port.grpc={}", free_port()));
    }
    Daemon::spawn(weed)
}

/// Runs Python with `s3`, Amazon's own client, and `keys`, which lists a prefix.
fn with_client(endpoint: &str, code: &str) -> Ran {
    let client = format!(
        "import boto3, datetime\n\
         s3 = boto3.client('s3', 'us-east-1', endpoint_url='{endpoint}', aws_access_key_id='test', \
         aws_secret_access_key='test-secret')\n\
         keys = lambda prefix: [it['Key'] for it in \
         s3.list_objects_v2(Bucket='audit', Prefix=prefix)['Contents']]\n{code}"
    );
    let mut python = Command::new(peer("venv/bin/python"));
    python.args(["-c", &client]).env("AWS_EC2_METADATA_DISABLED", "true").env("NO_PROXY", "*");
    python.output().unwrap().into()
}

#[test]
#[ignore = "needs SeaweedFS and boto3"]
fn a_machine_is_restored_from_a_locked_bucket_after_a_plain_delete() {
    let site = log_with("[retention]\ndays = 1\nnotice_days = 0");
    let port = free_port();
    let endpoint = format!("http://127.0.0.1:{port}");
    let tables = format!("{ARCHIVE}\n{BACKUP}");
    configure(&site, &endpoint, &tables, &format!("{KEYS}\n{LOCK}"));
    run(&site, "backup").exits(74).says("check the endpoint");
    let server = start_server(&site, port);
    server.wait_for_output("Start Seaweed S3 API Server");
    with_client(&endpoint, "s3.create_bucket(Bucket='audit', ObjectLockEnabledForBucket=True)")
        .exits(0);
    run(&site, "backup --destination s3://absent/backup").exits(74).says("NoSuchBucket");
    site.write("secret", "wrong");
    run(&site, "backup").exits(74).says("SignatureDoesNotMatch");
    let settings =
        format!("{KEYS}\n{LOCK}\nstorage_class = 'STANDARD_IA'\nserver_side_encryption = 'AES256'");
    configure(&site, &endpoint, &tables, &settings);

    run(&site, "prune").exits(0).says("after archiving them");
    run(&site, "backup").exits(0);
    run(&site, "erase --text user-3 --reason asked --yes").exits(1).says("Object Lock keeps");
    run(&site, "backup").exits(0).says("Erased events are still in 1 earlier version");
    run(&site, "verify --backup --archive").exits(0);

    configure(&site, &endpoint, &tables, &settings.replace("30", "60"));
    assert_eq!(run(&site, "backup --json").exits(0).json()["copiedSegments"], 0);
    let days_locked = "now = datetime.datetime.now(datetime.timezone.utc)\n\
         heads = [s3.head_object(Bucket='audit', Key=key) for key in keys('backup/')]\n\
         print({(it['ObjectLockMode'], (it['ObjectLockRetainUntilDate'] - now).days) \
         for it in heads})";
    assert_eq!(with_client(&endpoint, days_locked).exits(0).stdout.trim(), "{('GOVERNANCE', 59)}");

    let how_stored = "it = s3.head_object(Bucket='audit', Key=keys('backup/segments/')[0])\n\
         print(it['ServerSideEncryption'], it['StorageClass'])";
    assert_eq!(with_client(&endpoint, how_stored).exits(0).stdout.trim(), "AES256 STANDARD_IA");

    let delete = |prefix: &str| {
        let code =
            format!("for key in keys('{prefix}'): s3.delete_object(Bucket='audit', Key=key)");
        with_client(&endpoint, &code).exits(0)
    };
    delete("backup/");
    let ran = run(&site, "verify --backup --json --no-record").exits(1);
    assert_eq!(files_found(&ran, "delete_marker").len(), site.segments().len() + 2);
    let lines = site.lines();
    fs::remove_dir_all(site.path("data")).unwrap();
    let time = suggested_time(&run(&site, "restore").exits(1).says("delete markers hide"));
    run(&site, &format!("restore --as-of {time}")).exits(0);
    assert_eq!(site.lines(), lines);
    run(&site, "verify --archive").exits(0);
    let entries = run(&site, "export --format jsonl --archive").exits(0).json_lines();
    assert_eq!(entries.iter().filter(|entry| entry["raw"].is_string()).count(), 150 - 21);

    delete("old entries/");
    let ran = run(&site, "verify --archive --json --no-record").exits(1);
    assert!(!files_found(&ran, "delete_marker").is_empty());
}
