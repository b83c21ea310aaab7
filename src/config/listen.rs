#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Listen {}

impl super::Section for Listen {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}

pub fn defaults(_data_dir: &std::path::Path) -> Vec<Listen> {
    Vec::new()
}
