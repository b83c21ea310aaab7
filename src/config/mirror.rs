#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mirror {}

impl super::Section for Mirror {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}
