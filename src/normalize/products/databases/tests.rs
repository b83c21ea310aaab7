use proptest::prelude::*;
use serde_json::json;

use super::sql::{Flavor, change_in};
use crate::normalize::{
    rule_tests::{check_cases, hostile::check_hostile_text},
    tests::{assert_has, normalizer, written},
};

const CASES: &str = include_str!("../../../../tests/cases/databases.txt");

#[test]
fn each_case_gives_its_fields() {
    check_cases(&normalizer(""), CASES);
}

#[test]
fn hostile_text_moves_no_field() {
    check_hostile_text(&normalizer(""), CASES);
}

#[test]
fn formats_with_a_time_of_their_own_keep_it() {
    let normalizer = normalizer("");
    let audit = "20260314 09:00:00,db1,lee,192.0.2.1,4,3,QUERY,shop,'select 1',1064";
    let metadata = json!({"database": "shop", "server": "db1", "errorCode": "1064"});
    assert_has(
        &written(&normalizer, audit.as_bytes()).1,
        json!({"timestamp": "2026-03-14T09:00:00Z", "category": "database", "metadata": metadata}),
    );
    let line = json!({
        "timestamp": "2026-03-14 10:00:00.510 CET", "user": "lee", "session_id": "6b.36",
        "error_severity": "LOG", "message": "duration: 2 ms",
    });
    assert_has(
        &written(&normalizer, line.to_string().as_bytes()).1,
        json!({"timestamp": "2026-03-14T09:00:00.510Z", "description": "duration: 2 ms"}),
    );
}

#[test]
fn a_statement_that_the_plugin_may_have_cut_names_no_account() {
    let padding = " ".repeat(1010);
    let record = format!("20260314 09:00:00,db1,lee,::1,4,3,QUERY,,'drop user{padding}kim',0");
    let entry = written(&normalizer(""), record.as_bytes()).1;
    assert_has(&entry, json!({"action": "user_deleted", "resource": null}));
}

#[test]
fn a_statement_that_could_hide_another_name_gives_none() {
    for (statement, flavor) in [
        ("drop role /* /* */ kim */ ops", Flavor::Postgresql),
        (r#"drop role U&"\006bim""#, Flavor::Postgresql),
        ("alter role current_user superuser", Flavor::Postgresql),
        ("set role none", Flavor::Postgresql),
        ("create user mapping for kim server other", Flavor::Postgresql),
        ("drop user /*! ops, */ kim", Flavor::Mariadb),
        ("drop user 'kim", Flavor::Mariadb),
    ] {
        assert_eq!(change_in(statement, flavor).and_then(|it| it.resource), None, "{statement}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]
    #[test]
    fn quoted_names_and_comments_never_move_the_account_of_a_grant(
        table in r#"( to | from | on |kim|;|--|/\*|\*/|["'`\\.é]){0,6}"#,
        account in r#"( to | from | on |kim|;|--|/\*|\*/|["'`\\.é]){1,6}"#,
        comment in r#"( to | from |kim|;|--|["'`\\]){0,4}"#,
    ) {
        for (flavor, quote) in [(Flavor::Postgresql, "\""), (Flavor::Mariadb, "`")] {
            let [table, quoted] = [&table, &account].map(|name| {
                format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
            });
            let statement =
                format!("GRANT select /*{comment}*/ ON {table} -- {comment}\nTO {quoted};");
            let change = change_in(&statement, flavor).unwrap();
            prop_assert_eq!(change.action, "permission_granted");
            prop_assert_eq!(change.resource, Some(("user", account.clone())));
        }
    }
}
