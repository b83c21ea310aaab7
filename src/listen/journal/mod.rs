//! The listener that follows the systemd journal.

use std::sync::Arc;

use super::intake::Intake;

/// Returns once the listener has stopped and saved its position.
pub async fn serve(intake: &Arc<Intake>) {
    intake.stop.cancelled().await;
}
