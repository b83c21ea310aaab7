#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Alert {}

impl super::Section for Alert {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}
