#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Normalize {}

impl super::Section for Normalize {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}

#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {}

impl super::Section for Rule {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}

#[derive(Clone, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mask {}

impl super::Section for Mask {
    fn settle(&mut self, _: &std::path::Path) -> Result<(), super::Invalid> {
        Ok(())
    }
}
