use crate::{config::Config, control::Context, error::Result};
pub struct Bound;
pub struct Server;
pub fn bind(_: &Config) -> Result<Bound> {
    Ok(Bound)
}
impl Bound {
    pub async fn start(self, _: &Context) -> Result<Server> {
        Ok(Server)
    }
}
impl Server {
    pub async fn stop(self) {}
}
