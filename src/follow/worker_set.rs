//! The running followers of one kind, kept in step with the configuration.

use super::worker::{Shutdown, Worker};
use crate::error::Result;

struct Running<Table, State> {
    table: Table,
    state: State,
    worker: Worker,
}

/// One task for each table, with the state that the task shares with status requests.
pub struct WorkerSet<Table, State>(Vec<Running<Table, State>>);

impl<Table, State> Default for WorkerSet<Table, State> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<Table: Clone + PartialEq, State: Clone> WorkerSet<Table, State> {
    /// Makes the tasks those of `tables`. One whose table is unchanged keeps running. If some
    /// cannot be launched, the others still are, and the first error is returned.
    pub async fn apply(
        &mut self,
        tables: &[Table],
        launch: impl Fn(&Table) -> Result<(State, Worker)>,
    ) -> Result<()> {
        self.shut_down(Shutdown::Now, |table| !tables.contains(table)).await;
        let mut outcome = Ok(());
        for table in tables {
            if self.0.iter().any(|running| running.table == *table) {
                continue;
            }
            match launch(table) {
                Ok((state, worker)) => self.0.push(Running { table: table.clone(), state, worker }),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        self.0.sort_by_key(|running| tables.iter().position(|table| *table == running.table));
        outcome
    }

    /// Ends the tasks whose tables are chosen, and waits until they have saved their cursors.
    pub async fn shut_down(&mut self, request: Shutdown, is_chosen: impl Fn(&Table) -> bool) {
        let chosen = self.0.extract_if(.., |running| is_chosen(&running.table));
        let workers: Vec<_> = chosen.map(|running| running.worker).collect();
        Worker::shut_down_all(workers, request).await;
    }

    /// Returns each task's state, in the order of the configuration.
    pub fn states(&self) -> Vec<State> {
        self.0.iter().map(|running| running.state.clone()).collect()
    }
}
