//! The second verifier, which auditors get, judges as the product does.

use crate::{
    integrity::attacks::{self, Detector},
    support::second_verifier,
};

#[test]
#[ignore = "needs Python's cryptography and zstd"]
fn the_second_verifier_passes_a_sound_log_and_fails_each_forgery() {
    let sound = attacks::sound_log();
    second_verifier(&sound, &[], &["--trust", "trust.json", "--anchor", "anchor.txt"]).exits(0);
    for attack in attacks::ALL {
        let site = sound.copy();
        (attack.carry_out)(&site);
        let ran = second_verifier(&site, &[], attack.detector.flags());
        assert_eq!(ran.code, 1, "{}: {}{}", attack.name, ran.stdout, ran.stderr);
        if attack.detector != Detector::Files {
            second_verifier(&site, &[], &[]).exits(0);
        }
    }
}
