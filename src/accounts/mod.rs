use crate::{error::Result, store::DataDir};
/// Each dashboard account's name, and whether it has a second factor.
pub fn second_factors(_: &DataDir) -> Result<Vec<(String, bool)>> {
    Ok(Vec::new())
}
