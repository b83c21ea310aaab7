use crate::{control::Context, error::Result};
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Status {}
pub async fn gather(_: &Context) -> Result<Status> {
    Ok(Status {})
}
pub fn register_metrics(_: &Context) {}
