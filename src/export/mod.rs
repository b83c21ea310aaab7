use crate::{
    chain::ledger::Trust,
    error::{Error, Result},
    verify::Report,
};
pub fn verify_bundle(_: &std::path::Path, _: Option<&Trust>) -> Result<Report> {
    Err(Error::usage("not built yet"))
}
