//! Files that lie among the collector's and are not its own. They are searched and never changed.

use super::report::ErasureReport;
use crate::{
    error::Result,
    lifecycle::{
        salvage::{self, Salvaged},
        target::Target,
    },
    store::Segment,
};

/// Names the file if it holds the person, or cannot be read to its end.
pub(super) fn search(
    target: &Target,
    name: &str,
    file: &Segment,
    report: &mut ErasureReport,
) -> Result<()> {
    let mut is_named = false;
    let salvaged =
        salvage::read_file(file, &mut |line| is_named = is_named || target.selects_line(line))?;
    let finding = match salvaged {
        _ if is_named => "names the person",
        Salvaged::Partly => "cannot be read as text, zstd or gzip",
        Salvaged::Whole => return Ok(()),
    };
    report.name_as_not_cleaned(format!(
        "{name}, which {finding} and is no part of the log; delete it or move it away"
    ));
    Ok(())
}
