//! The web server.

mod monitor;
mod server;

pub use server::{Bound, Server, bind};

use crate::{control::Context, error::Result};

impl Bound {
    pub async fn start(self, context: &Context) -> Result<Server> {
        self.serve(monitor::routes(context.clone()), context.reloads())
    }
}
