//! The table of detections in docs/security.md, row by row, by a forger who holds every key now on
//! disk.

use std::fs;

use serde_json::json;

use crate::support::{Forger, Site, corpus, spoil};

/// The least that it takes to see an attack.
#[derive(Clone, Copy, PartialEq)]
pub enum Detector {
    Files,
    Trust,
    Anchor,
}

impl Detector {
    pub fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Files => &[],
            Self::Trust => &["--trust", "trust.json"],
            Self::Anchor => &["--anchor", "anchor.txt"],
        }
    }
}

pub struct Attack {
    pub name: &'static str,
    pub detector: Detector,
    finding: &'static str,
    /// Returns a block that the finding must include.
    pub carry_out: fn(&Site) -> u64,
}

/// Four runs of 40 events, so four epochs. The first three runs end in a seal each.
pub fn sound_log() -> Site {
    let site = Site::new("");
    site.collect_sealed("", &[corpus(0..40), corpus(40..80), corpus(80..120)]);
    site.copy_folder("data", "yesterday");
    site.collect(&corpus(120..160));
    site.write("trust.json", site.run(&["trust"]).exits(0).stdout);
    site.write("anchor.txt", site.run(&["checkpoint"]).exits(0).stdout);
    assert_eq!(site.segments().len(), 4);
    site
}

/// Gives `edit` the forger and the block of one event, and saves the result.
fn forge(site: &Site, seq: usize, edit: impl FnOnce(&mut Forger, u64)) -> u64 {
    let mut forger = Forger::open(site);
    let block = forger.find(&format!("seq={seq}"));
    edit(&mut forger, block);
    forger.save();
    block
}

const OLD: usize = 50;
const NEW: usize = 150;

fn blame_another(forger: &mut Forger, block: u64) {
    forger.replace(block, r#""id":"user-"#, r#""id":"resu-"#);
}

const fn files(name: &'static str, finding: &'static str, carry_out: fn(&Site) -> u64) -> Attack {
    Attack { name, detector: Detector::Files, finding, carry_out }
}

const fn anchor(name: &'static str, carry_out: fn(&Site) -> u64) -> Attack {
    Attack { name, detector: Detector::Anchor, finding: "anchor_mismatch", carry_out }
}

pub const ALL: &[Attack] = &[
    files("an edited body", "entry_modified", |site| forge(site, OLD, blame_another)),
    files("an edited time", "entry_modified", |site| {
        forge(site, OLD, |it, at| it.replace(at, r#"At":"2"#, r#"At":"1"#))
    }),
    files("an edited number", "entry_modified", |site| {
        forge(site, OLD, |it, at| it.replace(at, r#"Number":"#, r#"Number":9"#))
    }),
    files("an edited kind", "entry_modified", |site| {
        forge(site, OLD, |it, at| it.replace(at, "event", "control"))
    }),
    files("a line in another shape", "malformed_line", |site| {
        forge(site, OLD, |it, at| it.replace(at, r#","kind""#, r#", "kind""#))
    }),
    files("a second body after the hashed one", "malformed_line", |site| {
        forge(site, OLD, |it, at| {
            let (lines, at) = it.at(at);
            lines[at] = format!(r#"{},"entry":{{}}}}"#, &lines[at][..lines[at].len() - 1]);
        })
    }),
    files("an inserted line", "out_of_order", |site| {
        forge(site, OLD, |it, at| {
            let (lines, at) = it.at(at);
            lines.insert(at, lines[at].clone());
        })
    }),
    files("a removed line", "entries_missing", |site| {
        forge(site, OLD, |it, at| {
            let (lines, at) = it.at(at);
            lines.remove(at);
        })
    }),
    files("reordered lines", "out_of_order", |site| {
        forge(site, OLD, |it, at| {
            let (lines, at) = it.at(at);
            lines.swap(at, at + 1);
        })
    }),
    files("a missing segment", "segment_missing", |site| {
        forge(site, OLD, |it, at| it.at(at).0.clear())
    }),
    files("the first segment missing", "segment_missing", |site| {
        forge(site, 1, |it, at| it.at(at).0.clear())
    }),
    files("swapped segments", "out_of_order", |site| {
        forge(site, OLD, |it, _| {
            (it.files[1].1, it.files[2].1) = (it.files[2].1.clone(), it.files[1].1.clone())
        })
    }),
    files("a flipped bit", "unreadable_frame", |site| {
        let block = forge(site, OLD, |_, _| ());
        spoil(
            &site.segments()
                [Forger::open(site).files.iter().rposition(|(first, _)| *first <= block).unwrap()],
        );
        block
    }),
    files("an edit with all later hashes recomputed", "checkpoint_mismatch", |site| {
        forge(site, OLD, |it, at| {
            blame_another(it, at);
            it.rechain();
        })
    }),
    files("that, with the checkpoints stripped", "unsigned_control", |site| {
        forge(site, OLD, |it, at| {
            blame_another(it, at);
            it.rechain();
            it.files.iter_mut().for_each(|(_, lines)| {
                lines.retain(|line| !line.contains(r#""kind":"checkpoint""#))
            });
        });
        0
    }),
    files("the epoch signatures stripped", "bad_signature", |site| {
        forge(site, OLD, |it, _| {
            for line in it.lines().filter(|line| line.contains(r#""kind":"checkpoint""#)) {
                *line = format!(r#"{}"}}"#, line.rsplit_once('\u{2014}').unwrap().0);
            }
        })
    }),
    files("an erasure without a record", "unlawful_erasure", |site| {
        forge(site, OLD, Forger::erase)
    }),
    files("an erasure with a record that lacks the keys", "unlawful_erasure", |site| {
        forge(site, OLD, |it, at| {
            it.erase(at);
            it.append(
                "control",
                "entries_erased",
                json!({"ranges": [[at, at]], "by": "root", "reason": "none"}),
            );
            it.rechain();
            it.files.last_mut().unwrap().1.pop();
        })
    }),
    files("an erasure with a record that is only an event", "unlawful_erasure", |site| {
        forge(site, OLD, |it, at| {
            it.erase(at);
            it.append(
                "event",
                "entries_erased",
                json!({"ranges": [[at, at]], "by": "root", "reason": "none"}),
            );
            it.resign();
        })
    }),
    files("an erased control entry, though recorded", "unlawful_erasure", |site| {
        let mut forger = Forger::open(site);
        let block = forger.find("collector_started");
        forger.erase(block);
        forger.append(
            "control",
            "entries_erased",
            json!({"ranges": [[block, block]], "by": "root", "reason": "none"}),
        );
        forger.resign();
        forger.save();
        block
    }),
    files("pruning without a record", "unlawful_pruning", |site| {
        forge(site, 1, |it, _| it.prune(0))
    }),
    files("pruning straight after signing retention away", "unlawful_pruning", |site| {
        forge(site, 1, |it, _| {
            it.append("control", "policy_changed", json!({"days": 0, "noticeDays": 0}));
            it.append(
                "control",
                "segments_pruned",
                json!({"ranges": [[0, it.files[1].0 - 1]], "by": "root", "reason": "none"}),
            );
            it.resign();
            it.prune(0);
        })
    }),
    files("an earlier epoch signed again with today's keys", "bad_signature", |site| {
        forge(site, OLD, |it, at| {
            blame_another(it, at);
            it.resign();
        })
    }),
    files("that, with today's key named in every later rotation", "bad_signature", |site| {
        forge(site, OLD, |it, at| {
            blame_another(it, at);
            it.name_todays_key_from(1);
            it.resign();
        });
        2
    }),
    Attack {
        name: "that, with today's key named in block 0 too",
        detector: Detector::Trust,
        finding: "trust_mismatch",
        carry_out: |site| {
            forge(site, OLD, |it, at| {
                blame_another(it, at);
                it.name_todays_key_from(0);
                it.resign();
            });
            0
        },
    },
    files("the newest segment lost", "tail_missing", |site| {
        forge(site, NEW, |it, at| it.at(at).0.clear())
    }),
    files("a careless cut", "tail_missing", |site| {
        forge(site, NEW, |it, at| {
            let (lines, at) = it.at(at);
            lines.truncate(at);
        })
    }),
    files("the newest segment torn below the signed size", "tail_missing", |site| {
        let last = site.segments().pop().unwrap();
        let bytes = fs::read(&last).unwrap();
        fs::write(last, &bytes[..bytes.len() - 20]).unwrap();
        site.lines().iter().filter_map(|line| line["blockNumber"].as_u64()).next_back().unwrap() + 1
    }),
    files("a cut, with the folder's checkpoint deleted", "tail_missing", |site| {
        fs::remove_file(site.path("data/checkpoint")).unwrap();
        forge(site, NEW, |it, _| {
            let lines = &mut it.files.last_mut().unwrap().1;
            lines.truncate(lines.len() - 2);
        });
        site.lines().iter().filter_map(|line| line["blockNumber"].as_u64()).next_back().unwrap() + 1
    }),
    files("a careful cut into an earlier epoch", "key_mismatch", |site| {
        forge(site, OLD, |it, at| {
            it.cut_after(at);
            it.publish_last_checkpoint();
        });
        site.lines().iter().filter_map(|line| line["blockNumber"].as_u64()).next_back().unwrap() + 1
    }),
    anchor("a careful cut within the open epoch", |site| {
        forge(site, NEW, |it, _| {
            let key = it.todays_key();
            let rotation = it.find(&key);
            it.cut_after(rotation);
            it.publish_last_checkpoint();
        })
    }),
    anchor("the open epoch rewritten", |site| {
        forge(site, NEW, |it, at| {
            blame_another(it, at);
            it.resign();
        })
    }),
    anchor("the whole folder rolled back", |site| {
        let block = forge(site, NEW, |_, _| ());
        site.copy_folder("yesterday", "data");
        block
    }),
    anchor("the whole folder replaced", |site| {
        fs::remove_dir_all(site.path("data")).unwrap();
        site.collect(&corpus(0..200));
        0
    }),
];

#[test]
fn each_attack_is_found_and_placed_by_the_least_that_can_see_it() {
    let sound = sound_log();
    assert_eq!(
        sound.verify(&["--trust", "trust.json", "--anchor", "anchor.txt"], 0)["verdict"],
        "intact_anchored"
    );
    for attack in ALL {
        let site = sound.copy();
        let block = (attack.carry_out)(&site);
        let ran = site.run(&[&["verify", "--json"], attack.detector.flags()].concat());
        let findings = ran.json()["findings"].as_array().unwrap().clone();
        let is_expected = |it: &serde_json::Value| {
            it["type"] == attack.finding
                && (it["from"].as_u64()..=it["to"].as_u64()).contains(&Some(block))
        };
        assert!(
            ran.code == 1 && findings.iter().any(is_expected),
            "{} at {block}: {}",
            attack.name,
            ran.stdout
        );
        if attack.detector != Detector::Files {
            // The forgery is a competent one, and docs/security.md is right to say what it takes.
            site.verify(&[], 0);
        }
    }
}

#[test]
fn two_plain_edits_are_two_findings_with_their_exact_blocks_and_a_next_step() {
    let site = sound_log();
    let blocks = [OLD, NEW].map(|seq| forge(&site, seq, blame_another));
    let report = site.verify(&[], 1);
    assert_eq!(report["compromisedBlocks"], json!(blocks));
    assert_eq!(
        (report["findings"].as_array().unwrap().len(), &report["verdict"]),
        (2, &json!("tampered"))
    );
    site.run(&["verify"])
        .exits(1)
        .says(&format!("TAMPERED: 2 findings, at block {}", blocks[0]))
        .says("security incident");
}
