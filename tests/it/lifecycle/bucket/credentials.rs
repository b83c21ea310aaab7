//! Each source of credentials. Every address that one could default to is overridden or turned off.

use std::{collections::BTreeSet, fs};

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::{
    BACKUP, configure,
    mock::MockBucket,
    run, run_with,
    server::{Reply, Server},
};
use crate::support::{Site, corpus};

fn site_without_keys() -> (Site, MockBucket) {
    let site = Site::new("");
    let bucket = MockBucket::start();
    configure(&site, &bucket.endpoint(), BACKUP, "");
    site.collect(&corpus(0..5));
    (site, bucket)
}

fn role(key_id: &str, seconds: i64) -> String {
    let end = Timestamp::now() + SignedDuration::from_secs(seconds);
    let token = format!("token-{key_id}");
    json!({"AccessKeyId": key_id, "SecretAccessKey": "s", "Token": token, "Expiration": end})
        .to_string()
}

/// The key id, region and token of the bucket's requests since the last call, each once.
fn signers(bucket: &MockBucket) -> Vec<String> {
    let mut signers = BTreeSet::new();
    for request in bucket.server.take_requests() {
        let scope: Vec<_> = request.query["X-Amz-Credential"].split('/').collect();
        let token = request.query.get("X-Amz-Security-Token").map_or("-", |token| token);
        signers.insert(format!("{} {} {token}", scope[0], scope[2]));
    }
    signers.into_iter().collect()
}

#[test]
fn without_credentials_nothing_is_sent() {
    let (site, bucket) = site_without_keys();
    run(&site, "backup").exits(78).says("S3 needs credentials");
    run_with(&site, "backup", &[("AWS_ACCESS_KEY_ID", "a")]).exits(78).says("only half");
    run_with(&site, "backup", &[("AWS_PROFILE", "typo")]).exits(78).says("profile typo has no");
    assert!(signers(&bucket).is_empty());
}

#[test]
fn a_profile_gives_keys_a_region_or_a_program() {
    let (site, bucket) = site_without_keys();
    fs::create_dir(site.path(".aws")).unwrap();
    site.write("role.json", role("PRINTED", 3600).replace("Token", "SessionToken"));
    site.write(
        ".aws/credentials",
        "# Keys\r\n[default]\r\naws_access_key_id = USUAL\r\naws_secret_access_key = s\r\n\
         [audit]\naws_access_key_id=AUDIT\naws_secret_access_key=s\naws_session_token=t==\n",
    );
    site.write(
        ".aws/config",
        "[profile audit]\nregion = eu-west-1\ns3 =\n  region = nested\n\
         [profile program]\ncredential_process = cat role.json\n\
         [profile broken]\ncredential_process = false\n\
         [profile chained]\nrole_arn = arn:aws:iam::1:role/a\nsource_profile = audit\n",
    );
    run(&site, "backup").exits(0);
    assert_eq!(signers(&bucket), ["USUAL us-east-1 -"]);
    run_with(&site, "backup", &[("AWS_PROFILE", "program")]).exits(0);
    assert_eq!(signers(&bucket), ["PRINTED us-east-1 token-PRINTED"]);
    run_with(&site, "backup", &[("AWS_PROFILE", "broken")]).exits(78).says("printed no");
    run_with(&site, "backup", &[("AWS_PROFILE", "chained")]).exits(78).says("credential_process");

    let keys = [("AWS_ACCESS_KEY_ID", "GIVEN"), ("AWS_SECRET_ACCESS_KEY", "s")];
    run_with(&site, "backup", &keys).exits(0);
    assert_eq!(signers(&bucket), ["GIVEN us-east-1 -"]);
    configure(&site, &bucket.endpoint(), BACKUP, "profile = 'audit'");
    run_with(&site, "backup", &keys).exits(0);
    assert_eq!(signers(&bucket), ["AUDIT eu-west-1 t=="]);
}

#[test]
fn a_web_identity_is_exchanged_for_a_role() {
    let (site, bucket) = site_without_keys();
    let sts = Server::start(|request| {
        let form = String::from_utf8_lossy(&request.body);
        if !form.contains("WebIdentityToken=good%2Btoken") || !form.contains("RoleArn=arn%3Aa") {
            return Reply::error(400, "InvalidIdentityToken");
        }
        let end = Timestamp::now() + SignedDuration::from_hours(1);
        let credentials = format!(
            "<AccessKeyId>WEB</AccessKeyId><SecretAccessKey>s</SecretAccessKey>\
             <SessionToken>t</SessionToken><Expiration>{end}</Expiration>"
        );
        Reply::new(200, format!("<R xmlns='sts'><Credentials>{credentials}</Credentials></R>"))
    });
    let endpoint = sts.endpoint();
    let variables = [
        ("AWS_ENDPOINT_URL_STS", endpoint.as_str()),
        ("AWS_ROLE_ARN", "arn:a"),
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "token"),
    ];
    site.write("token", "good+token\n");
    run_with(&site, "backup", &variables).exits(0);
    assert_eq!(signers(&bucket), ["WEB us-east-1 t"]);
    assert_eq!(sts.take_requests().len(), 1);
    site.write("token", "stale");
    run_with(&site, "backup", &variables).exits(74).says("InvalidIdentityToken").says("arn:a");
}

#[test]
fn an_instance_role_is_fetched_with_a_session_token_and_not_through_the_proxy() {
    let (site, bucket) = site_without_keys();
    configure(&site, &bucket.endpoint(), BACKUP, &format!("proxy = '{}'", bucket.endpoint()));
    let metadata = Server::start(|request| {
        let has_token = request.header("x-aws-ec2-metadata-token") == Some("session");
        match (request.method.as_str(), request.path.rsplit('/').next().unwrap()) {
            ("PUT", "token") => Reply::new(200, "session"),
            ("GET", "") if has_token => Reply::new(200, "collector\n"),
            ("GET", "collector") if has_token => Reply::new(200, role("EC2", 3600)),
            _ => Reply::new(401, ""),
        }
    });
    let back_up = |metadata: &Server, is_disabled| {
        let endpoint = metadata.endpoint();
        let address = ("AWS_EC2_METADATA_SERVICE_ENDPOINT", endpoint.as_str());
        run_with(&site, "backup", &[address, ("AWS_EC2_METADATA_DISABLED", is_disabled)])
    };
    back_up(&metadata, "TRUE").exits(78);
    assert!(metadata.take_requests().is_empty());
    back_up(&metadata, "false").exits(0);
    assert_eq!(signers(&bucket), ["EC2 us-east-1 token-EC2"]);
    let without_role =
        Server::start(|request| Reply::new(if request.method == "PUT" { 200 } else { 404 }, "x"));
    back_up(&without_role, "false").exits(78).says("S3 needs credentials");
}

#[test]
fn a_container_role_is_renewed_before_it_lapses_and_when_the_service_says_that_it_has() {
    let (site, bucket) = site_without_keys();
    site.write("token", "pod\n");
    let back_up = |first_lifetime: i64| {
        let mut issued = 0;
        let agent = Server::start(move |request| {
            assert_eq!(request.header("authorization"), Some("pod"));
            issued += 1;
            let lifetime = if issued == 1 { first_lifetime } else { 3600 };
            Reply::new(200, role(&format!("K{issued}"), lifetime))
        });
        let address = format!("{}/v1/credentials", agent.endpoint());
        let variables = [
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", address.as_str()),
            ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "token"),
        ];
        run_with(&site, "backup", &variables).exits(0);
        signers(&bucket)
    };
    let both = ["K1 us-east-1 token-K1", "K2 us-east-1 token-K2"];
    assert_eq!(back_up(3600), both[..1]);
    // The first request is held up until half of the first key's life has passed.
    let mut replies = vec![Reply::error(503, "SlowDown").with("retry-after", 2)];
    bucket.fail(move |_, _| replies.pop());
    assert_eq!(back_up(4), both);
    let mut replies = vec![Reply::error(400, "ExpiredToken")];
    bucket.fail(move |_, _| replies.pop());
    assert_eq!(back_up(3600), both);
}

#[test]
fn check_fails_if_a_bucket_is_configured_and_no_credentials_can_be_had() {
    let site = Site::new("");
    let bucket = MockBucket::start();
    let agent = Server::start(|_| Reply::new(403, ""));
    for tables in [BACKUP, super::ARCHIVE] {
        configure(&site, &bucket.endpoint(), tables, "");
        run(&site, "check").exits(78).says("S3 needs credentials");
        let refusing = [("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*agent.endpoint())];
        run_with(&site, "check", &refusing).exits(74).says("the container's role");
        configure(&site, &bucket.endpoint(), tables, super::KEYS);
        run(&site, "check").exits(0);
    }
    assert!(signers(&bucket).is_empty());
}
