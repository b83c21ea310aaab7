//! How a column of numbers is stored: all lowest bytes, then all second bytes, and so on, which
//! compresses well.

use std::cell::RefCell;

use zstd::zstd_safe::DCtx;

/// No section holds more, whatever a file says.
pub(super) const MAX_SECTION_BYTES: usize = 32 << 20;

/// Compresses a section into one zstd frame that states its size.
pub(super) fn compress(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    zstd::bulk::compress(bytes, 1)
}

/// Returns `None` if the frame is damaged, or states no size or one over `MAX_SECTION_BYTES`.
pub(super) fn decompress(frame: &[u8]) -> Option<Vec<u8>> {
    thread_local!(static CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create()));
    let size = zstd::zstd_safe::get_frame_content_size(frame).ok()??;
    let size = usize::try_from(size).ok()?;
    if size > MAX_SECTION_BYTES {
        return None;
    }
    let mut bytes = Vec::with_capacity(size);
    CONTEXT.with_borrow_mut(|context| context.decompress(&mut bytes, frame)).ok()?;
    Some(bytes)
}

/// The lowest `width` bytes of each value, plane by plane.
pub(super) fn planes<T: Copy + Into<u64>>(values: &[T], width: u32) -> Vec<Vec<u8>> {
    (0..width)
        .map(|plane| values.iter().map(|value| ((*value).into() >> (8 * plane)) as u8).collect())
        .collect()
}

/// Compresses a column. Each byte plane gets its own zstd block, and so its own entropy code.
pub(super) fn pack<T: Copy + Into<u64>>(values: &[T]) -> std::io::Result<Vec<u8>> {
    use std::io::Write;
    let width = values.iter().fold(1, |bits, value| bits | (*value).into()).ilog2() / 8 + 1;
    let mut encoder = zstd::Encoder::new(Vec::new(), 1)?;
    encoder.set_pledged_src_size(Some(values.len() as u64 * u64::from(width)))?;
    // Short matches in a plane are chance, and cost more than they save.
    encoder.set_parameter(zstd::zstd_safe::CParameter::MinMatch(7))?;
    for plane in planes(values, width) {
        encoder.write_all(&plane)?;
        encoder.flush()?;
    }
    encoder.finish()
}

/// Reads back `count` values that `pack` wrote, or returns `None` if the frame does not fit.
pub(super) fn unpack<T>(frame: &[u8], count: usize) -> Option<Vec<T>>
where
    T: Copy + From<u8> + std::ops::Shl<usize, Output = T> + std::ops::BitOrAssign,
{
    let bytes = decompress(frame)?;
    let width =
        bytes.len().checked_div(count).filter(|width| (1..=size_of::<T>()).contains(width))?;
    let mut values: Vec<T> = bytes[..count].iter().map(|byte| T::from(*byte)).collect();
    for plane in 1..width {
        for (value, byte) in values.iter_mut().zip(&bytes[plane * count..]) {
            *value |= T::from(*byte) << (8 * plane);
        }
    }
    Some(values)
}

/// Delta and zigzag encoding: each time as its step from the one before, with the sign in the
/// lowest bit.
pub(super) fn steps(times: &[i64], mut last: i64) -> Vec<u64> {
    let step = |time: &i64| time.wrapping_sub(std::mem::replace(&mut last, *time));
    times.iter().map(step).map(|step| (step << 1 ^ step >> 63) as u64).collect()
}

/// Reverses `steps`, given the same starting time.
pub(super) fn times(steps: Vec<u64>, mut last: i64) -> Vec<i64> {
    let time = |step: u64| {
        last = last.wrapping_add((step >> 1) as i64 ^ -((step & 1) as i64));
        last
    };
    steps.into_iter().map(time).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]
        #[test]
        fn times_of_any_size_read_back(
            values in prop::collection::vec(any::<i64>(), 1..50),
            shift in 0..64,
            base: i64,
        ) {
            let values: Vec<_> = values.iter().map(|value| value >> shift).collect();
            let packed = pack(&steps(&values, base)).unwrap();
            prop_assert_eq!(times(unpack(&packed, values.len()).unwrap(), base), values);
        }
    }
}
