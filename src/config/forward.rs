#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Forward {}

impl super::Section for Forward {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}
