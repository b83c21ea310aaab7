//! A group's values as one byte string. Bytes that UTF-8 never uses give it its structure.

use xxhash_rust::xxh3::xxh3_128;

/// Of a longer value only so many bytes are kept.
const MAX_VALUE_BYTES: usize = 1024;
/// It ends each value, and sorts before every byte of text.
const END: u8 = 0;
/// It stands for a NUL within a value.
const NUL: u8 = 0xfc;
/// It follows the beginning of a long value. The hash of the whole value comes next, so that values
/// which begin alike stay apart.
const CUT: u8 = 0xfe;
const ABSENT: u8 = 0xff;

/// Appends one field's value, or its absence.
pub fn push(key: &mut Vec<u8>, value: Option<&str>) {
    let Some(value) = value else {
        key.extend([ABSENT, END]);
        return;
    };
    let kept = &value[..value.floor_char_boundary(MAX_VALUE_BYTES)];
    key.extend(kept.bytes().map(|byte| if byte == END { NUL } else { byte }));
    if kept.len() < value.len() {
        key.push(CUT);
        key.extend(format!("{:x}", xxh3_128(value.as_bytes())).bytes());
    }
    key.push(END);
}

/// The values in a key, in the order of the fields. One that was cut ends in `…`.
pub fn values(key: &[u8]) -> Vec<Option<String>> {
    let ended = key.split_inclusive(|byte| *byte == END);
    ended.map(|value| decode(&value[..value.len() - 1])).collect()
}

/// Whether any value in the key was cut.
pub fn is_cut(key: &[u8]) -> bool {
    key.contains(&CUT)
}

fn decode(value: &[u8]) -> Option<String> {
    if value == [ABSENT] {
        return None;
    }
    let kept = value.iter().take_while(|byte| **byte != CUT);
    let bytes: Vec<_> = kept.map(|byte| if *byte == NUL { 0 } else { *byte }).collect();
    let mut text = String::from_utf8_lossy(&bytes).into_owned();
    if is_cut(value) {
        text.push('…');
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key_of(values: &[Option<&str>]) -> Vec<u8> {
        let mut key = Vec::new();
        for value in values {
            push(&mut key, *value);
        }
        key
    }

    #[test]
    fn values_read_back_and_long_ones_stay_apart() {
        let given = [Some(""), None, Some("a\0é")];
        assert_eq!(values(&key_of(&given)), given.map(|value| value.map(String::from)));
        let long = "é".repeat(MAX_VALUE_BYTES);
        let key = key_of(&[Some(&format!("{long}a"))]);
        assert_ne!(key, key_of(&[Some(&format!("{long}b"))]));
        assert_eq!(values(&key), [Some(format!("{}…", &long[..MAX_VALUE_BYTES]))]);
    }
}
