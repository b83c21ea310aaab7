//! Tidies PEM files that were joined, pasted or saved on another system. The PEM parser passes over
//! a block whose first line is not exactly right, so each such block is mended here or refused.

const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
/// Blocks that hold certificates in a form that the parser passes over.
const OTHER_CERTIFICATE_LABELS: [&str; 3] = ["TRUSTED CERTIFICATE", "X509 CERTIFICATE", "PKCS7"];

/// Returns the file with each block's first and last line on a line of its own. An error continues
/// a sentence whose subject is the file.
pub fn tidy(file: &[u8]) -> Result<String, String> {
    // PEM is ASCII. This removes byte-order marks anywhere, and turns UTF-16 into ASCII.
    let is_kept = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let text: String = file.iter().copied().filter(is_kept).map(char::from).collect();
    let mut tidied = String::with_capacity(text.len());
    let mut open_since = None;
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        let mut line = line.trim();
        // A block that was commented out must not be trusted again.
        if line.starts_with('#') {
            continue;
        }
        if line.starts_with(END) {
            open_since = None;
            // A file that lacks its last line feed shares this line with the next file.
            let (end, next_file) = line.split_at(line.find(BEGIN).unwrap_or(line.len()));
            tidied.extend([end, "\n"]);
            line = next_file;
        }
        if line.starts_with(BEGIN) {
            if let Some(earlier) = open_since.replace(number) {
                return Err(unfinished(earlier));
            }
        } else if line.contains(BEGIN) {
            return Err(format!(
                "has text before the BEGIN in line {number}; remove that text, or start the line \
                 with # to leave the block out"
            ));
        }
        tidied.extend([line, "\n"]);
    }
    match open_since {
        Some(number) => Err(unfinished(number)),
        None => Ok(tidied),
    }
}

fn unfinished(line_number: usize) -> String {
    format!("has no END line for the block in line {line_number}; copy that block again")
}

/// Returns the label of a block whose certificates would be left out, if a tidied file has one.
pub fn unreadable_certificate_label(tidied: &str) -> Option<&'static str> {
    OTHER_CERTIFICATE_LABELS.into_iter().find(|label| tidied.contains(&format!("{BEGIN}{label}-")))
}

#[cfg(test)]
mod tests {
    use crate::tls::load_certificates;

    fn block(content: &str) -> String {
        format!("-----BEGIN CERTIFICATE-----\n{content}\n-----END CERTIFICATE-----\n")
    }

    fn load(parts: &[&[u8]]) -> Result<Vec<Vec<u8>>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, parts.concat()).unwrap();
        Ok(load_certificates(file.path())?.iter().map(|der| der.to_vec()).collect())
    }

    /// The ways in which editors and shells save one file.
    fn spellings(text: &str) -> Vec<Vec<u8>> {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        vec![
            text.into(),
            text.trim_end().into(),
            marked.trim_end().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.lines().flat_map(|line| ["  ", line, "\n"]).collect::<String>().into(),
            text.replace('\n', "\r").into(),
            format!("{text}\x1a").into(),
            [b"\nsubject=Z\xfcrich\n", text.as_bytes()].concat(),
        ]
    }

    #[test]
    fn any_two_files_that_are_joined_give_both_certificates() {
        for first in spellings(&block("b25l")) {
            for second in spellings(&block("dHdv")) {
                let expected = vec![b"one".to_vec(), b"two".to_vec()];
                assert_eq!(load(&[&first, &second]), Ok(expected), "{first:?} {second:?}");
            }
        }
    }

    #[test]
    fn a_block_is_left_out_only_if_it_is_commented_out() {
        let first = block("b25l");
        let second = block("dHdv");
        let with = |second: String| load(&[first.as_bytes(), second.as_bytes()]);
        assert_eq!(with(format!("# {second}")), Ok(vec![b"one".to_vec()]));
        for (second, cause) in [
            (format!("ca: {second}"), "text before the BEGIN in line 4"),
            (
                format!("-----BEGIN CERTIFICATE-----\n{second}"),
                "no END line for the block in line 4",
            ),
            (second.replace("CERTIFICATE", "TRUSTED CERTIFICATE"), "a TRUSTED CERTIFICATE block"),
        ] {
            let error = with(second).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
