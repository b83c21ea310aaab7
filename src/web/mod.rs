//! The dashboard, the HTTP API, the probes and the metrics.
//!
//! Invariants:
//! - Whatever shows entries or changes an account is recorded in the log first, or it is refused.
//! - Every request is bounded in size, time and number, and reading the log yields the processor to
//!   intake.
//! - No caller, and nobody without a login, can take all of anything that another needs.
//! - Until somebody uses it, it is a socket and a table of routes.

mod access;
mod api;
mod app;
mod assets;
mod connections;
mod error;
mod fleet;
mod input;
mod limits;
mod parameters;
mod probes;
mod reply;
mod routes;
mod server;
mod shares;
mod shutdown;
mod verify_job;

use std::{
    io::{IsTerminal, Write},
    sync::Arc,
};

use app::App;
use axum::Router;
pub use fleet::serve_fleet;
pub use limits::max_descriptors;
pub use server::{Bound, Server, bind};

use crate::{context::Context, error::Result};

impl Bound {
    /// Serves the probes and, if it is enabled, the dashboard. Without `[web]` nothing is served.
    pub async fn start(self, context: &Context) -> Result<Server> {
        self.start_with(probes::routes(context.clone()), context).await
    }

    async fn start_with(self, probe_routes: Router, context: &Context) -> Result<Server> {
        let web = context.config().web.clone().filter(|web| web.dashboard);
        let (Some(web), Some(address)) = (web, self.address()) else {
            return self.serve(probe_routes, context.reloads());
        };
        let app = Arc::new(App::new(context.clone(), web, address, self.shutdown.clone()));
        tokio::spawn(app.clone().record_counted_refusals(self.shutdown.owe_record()));
        tracing::debug!(
            "the web server opens at most {} files",
            max_descriptors(app.settings().max_queries)
        );
        let server =
            self.serve(probe_routes.merge(routes::dashboard(app.clone())), context.reloads())?;
        announce_first_account(&app).await;
        Ok(server)
    }
}

/// Says how to make the first account. The link is a secret, so it goes to a person and never to a
/// service's journal.
async fn announce_first_account(app: &App) {
    match app.accounts().await {
        Ok(store) if store.users.is_empty() => {}
        Ok(_) => return,
        Err(error) => {
            tracing::error!("nobody can sign in: {}", error.message);
            return;
        }
    }
    let is_trial =
        app.context.config().source.is_none() && std::env::var_os("JOURNAL_STREAM").is_none();
    if std::io::stdout().is_terminal() || is_trial {
        let link = app.settings().invitation_url(app.bound, app.first_link.secret.reveal());
        // Nobody may be reading.
        let _ = writeln!(
            std::io::stdout(),
            "\nOpen this one-time link to make the dashboard's first account:\n\n  {link}\n"
        );
    } else {
        tracing::info!(
            "the dashboard has no account yet; `sealspool user invite NAME --role admin` makes one"
        );
    }
}
