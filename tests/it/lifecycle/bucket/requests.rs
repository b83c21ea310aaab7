//! What is sent to a bucket, and what becomes of its errors.

use std::{fs, time::Instant};

use super::{
    ARCHIVE, BACKUP, KEYS, configure, log_and_bucket, mock::MockBucket, run, run_with,
    server::Reply,
};
use crate::support::{Site, corpus, files_that_hold};

#[test]
fn uploads_carry_the_encryption_and_segments_the_storage_class() {
    let settings = "server_side_encryption = 'aws:kms'\nkms_key_id = 'alias/audit'\n\
                    storage_class = 'GLACIER_IR'";
    let (site, bucket) = log_and_bucket(BACKUP, settings);
    run(&site, "backup").exits(0);
    let mut uploads = bucket.server.take_requests();
    uploads.retain(|request| request.method == "PUT");
    assert!(uploads.iter().any(|upload| upload.is_for_segment("PUT")));
    for upload in uploads {
        let class = upload.is_for_segment("PUT").then_some("GLACIER_IR");
        assert_eq!(upload.header("x-amz-storage-class"), class);
        assert_eq!(upload.header("x-amz-server-side-encryption"), Some("aws:kms"));
        let key_header = "x-amz-server-side-encryption-aws-kms-key-id";
        assert_eq!(upload.header(key_header), Some("alias/audit"));
        assert!(upload.query["X-Amz-SignedHeaders"].contains(key_header));
    }
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let site = Site::new("");
    for (settings, cure) in [
        ("storage_class = 'DEEP_ARCHIVE'", "such as GLACIER_IR"),
        ("storage_class = \"A\\nB\"", "write it as the service does"),
        ("kms_key_id = 'alias/audit'", "add server_side_encryption"),
        ("server_side_encryption = 'yes'", "AES256"),
        ("proxy = 'proxy:3128'", "http://proxy.example.com:3128"),
        ("profile = 'audit'", "not both"),
        ("url_style = 'virtual-host'", "needs a host name"),
    ] {
        configure(&site, &MockBucket::start().endpoint(), BACKUP, &format!("{KEYS}\n{settings}"));
        run(&site, "backup").exits(78).says(cure);
    }
}

#[test]
fn requests_go_through_the_proxy_and_can_name_the_bucket_in_the_host() {
    let (site, proxy) = log_and_bucket(BACKUP, "");
    let unused = MockBucket::start();
    let host = format!("localhost:{}", unused.server.port);
    let address = proxy.endpoint().replace("//", "//ana:secret@");
    let settings = format!("{KEYS}\nproxy = '{address}'\nurl_style = 'virtual-host'");
    configure(&site, &format!("http://{host}"), BACKUP, &settings);
    run(&site, "backup").exits(0);
    run(&site, "verify --backup").exits(0);
    assert!(unused.server.take_requests().is_empty());
    for request in proxy.server.take_requests() {
        assert!(request.target.starts_with(&format!("http://audit.{host}/")), "{}", request.target);
        assert_eq!(request.header("proxy-authorization"), Some("Basic YW5hOnNlY3JldA=="));
    }
}

#[test]
fn an_error_names_its_cause_and_its_cure_and_is_not_retried() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    run(&site, "backup").exits(0);
    type Fault = fn() -> Reply;
    let wrong_region = || {
        let body = "<Code>AuthorizationQueryParametersError</Code><Region>eu-north-1</Region>";
        Reply::new(400, format!("<Error>{body}</Error>"))
    };
    let faults: [(Fault, &str); 6] = [
        (|| Reply::error(403, "InvalidObjectState"), "such as Glacier, so restore it"),
        (|| Reply::error(403, "AccessDenied"), "are allowed s3:GetObject"),
        (|| Reply::new(301, "").with("x-amz-bucket-region", "eu-west-2"), "region = \"eu-west-2\""),
        (wrong_region, "region = \"eu-north-1\""),
        (|| Reply::error(503, "SlowDown").with("retry-after", 3000), "overloaded"),
        (|| Reply { stated_length: Some(6 << 30), ..Reply::new(200, "") }, "larger than 5 GiB"),
    ];
    for (fault, words) in faults {
        bucket.fail(move |request, _| request.is_for_segment("GET").then(fault));
        bucket.server.take_requests();
        let ran = run(&site, "verify --backup").exits(74).says(words).says("backup/segments/");
        assert!(!ran.stderr.contains("X-Amz"), "{}", ran.stderr);
        let requests = bucket.server.take_requests();
        assert_eq!(requests.iter().filter(|it| it.is_for_segment("GET")).count(), 1);
    }
}

#[test]
fn throttling_and_timeouts_are_retried_after_the_wait_that_the_service_asks_for() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    let mut replies = vec![
        Reply::error(503, "SlowDown"),
        Reply::error(400, "RequestTimeout"),
        Reply::error(500, "InternalError"),
        Reply::error(503, "SlowDown").with("retry-after", 2),
    ];
    let (sender, times) = std::sync::mpsc::channel();
    bucket.fail(move |request, _| {
        request.is_for_segment("PUT").then(|| sender.send(Instant::now()))?.ok()?;
        replies.pop()
    });
    run(&site, "backup").exits(0);
    let first = times.recv().unwrap();
    assert!(times.recv().unwrap().duration_since(first).as_secs() >= 2);
    run(&site, "verify --backup").exits(0);
}

#[test]
fn a_cut_download_goes_on_where_it_ended_or_else_begins_again() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    run(&site, "backup").exits(0);
    let lines = site.lines();
    for has_etag in [true, false] {
        let mut is_cut = false;
        bucket.fail(move |request, usual| {
            let mut reply = usual.filter(|_| request.is_for_segment("GET"))?;
            is_cut = !is_cut;
            if is_cut {
                reply.stated_length = Some(reply.body.len() as u64);
                reply.body.truncate(reply.body.len() / 2);
            }
            reply.headers.retain(|(name, _)| has_etag || *name != "etag");
            Some(reply)
        });
        fs::remove_dir_all(site.path("data")).unwrap();
        bucket.server.take_requests();
        run(&site, "restore").exits(0);
        assert_eq!(site.lines(), lines);
        let requests = bucket.server.take_requests();
        assert_eq!(requests.iter().any(|it| it.header("range").is_some()), has_etag);
    }
}

#[test]
fn a_segment_that_changes_after_its_verification_is_not_restored() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    run(&site, "backup").exits(0);
    let path = format!("/audit/{}", bucket.keys("backup/segments/")[1]);
    let mut reads = 0;
    bucket.fail(move |request, _| {
        reads += usize::from(request.path == path);
        (request.path == path && reads > 1).then(|| Reply::new(200, "something else"))
    });
    fs::remove_dir_all(site.path("data")).unwrap();
    run(&site, "restore").exits(74).says("changed while it was read");
    assert!(site.segments().is_empty());
}

#[test]
fn a_verification_catches_up_with_an_erasure_that_reaches_the_backup_meanwhile() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    run(&site, "backup").exits(0);
    let written_before = bucket.state().versions.len();
    run(&site, "erase --text seq=75 --reason asked --yes");
    run(&site, "backup").exits(0);
    let later = bucket.state().versions.split_off(written_before);
    // That run arrives after the listing, and just before the erased segment is read.
    let path = format!("/audit/{}", bucket.keys("backup/segments/")[1]);
    assert!(later.iter().any(|it| path.ends_with(&it.key)));
    bucket.add_before_reading(&path, later);
    bucket.server.take_requests();
    assert_eq!(
        run(&site, "verify --backup --json --data-dir absent").exits(0).json()["erasedEntries"],
        1
    );
    assert_eq!(bucket.server.take_requests().iter().filter(|it| it.path == path).count(), 1);
}

#[test]
fn listings_of_other_shapes_are_read_in_full_or_refused() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    run(&site, "backup").exits(0);
    type Edit = fn(String) -> String;
    let edits: [(Edit, i32); 5] = [
        (|page| page.replace("NextContinuationToken>", "Unknown>"), 0),
        (|page| page.replace("xmlns=", "xmlns:other="), 0),
        (
            |page| {
                let page = page.replace("<Key>backup/", "<Key>backup%2F");
                page.replace("<IsTruncated>", "<EncodingType>url</EncodingType><IsTruncated>")
            },
            0,
        ),
        (|page| page.replace("Size>", "Unknown>"), 74),
        (|_| "<html>Please sign in.</html>".into(), 74),
    ];
    for (edit, code) in edits {
        bucket.fail(move |request, usual| {
            let is_listing = request.path == "/audit/" && !request.query.contains_key("versions");
            let page = usual.filter(|_| is_listing)?.body;
            Some(Reply::new(200, edit(String::from_utf8(page).unwrap())))
        });
        run(&site, "verify --backup --no-record").exits(code);
    }
}

#[test]
fn the_manifest_is_written_at_the_start_and_at_the_end_and_a_failed_run_is_continued() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    let manifests =
        || bucket.state().versions.iter().filter(|it| it.key == "backup/backup.json").count();
    let mut uploads = 0;
    bucket.fail(move |request, _| {
        uploads += usize::from(request.is_for_segment("PUT"));
        (request.is_for_segment("PUT") && uploads == 3).then(|| Reply::error(400, "BadRequest"))
    });
    run(&site, "backup").exits(74);
    assert_eq!(manifests(), 2);
    assert_eq!(run(&site, "backup --json").exits(0).json()["unchangedSegments"], 2);
    assert_eq!(manifests(), 3);
    run(&site, "backup").exits(0);
    assert_eq!(manifests(), 3);
}

#[test]
fn a_backup_and_an_archive_are_checked_and_erased_in_without_a_temporary_folder() {
    let (site, bucket) = log_and_bucket(&format!("{ARCHIVE}\n{BACKUP}"), "");
    // Nothing can be created below a file, not even by root.
    let nowhere = site.path("secret/tmp");
    let run = |words| run_with(&site, words, &[("TMPDIR", nowhere.to_str().unwrap())]);
    run("prune").exits(0);
    run("backup").exits(0);
    run("verify --backup --archive").exits(0);
    run("verify --backup --archive --data-dir absent").exits(0);
    assert!(!site.path("absent").exists());

    // The log is retired short of its backup, whose copy then has to be edited where it lies.
    site.copy_folder("data", "yesterday");
    site.collect(&corpus(150..160));
    run("backup").exits(0);
    site.copy_folder("yesterday", "data");
    run("retire --reason rollback --yes").exits(0);
    run("acknowledge --reason rollback").exits(0);
    run("erase --text seq=125 --reason asked --yes");
    run("backup").exits(0).says("which this folder lacks");
    fs::create_dir(site.path("copies")).unwrap();
    let copies = bucket.state().current("backup/");
    for copy in copies {
        site.write(&format!("copies/{}", copy.id), copy.content.unwrap());
    }
    assert!(files_that_hold(&site.path("copies"), "seq=125").is_empty());
    assert_eq!(files_that_hold(&site.path("copies"), "seq=159").len(), 1);
}
