//! The tables, and how an older file gets them.

use rusqlite::{Connection, TransactionBehavior};

/// Step `n` takes a file from format `n` to `n + 1`. Add steps at the end, and never edit a released one.
pub const MIGRATIONS: &[&str] = &[FIRST_TABLES, OWN_LOGIC];

const FIRST_TABLES: &str = "
    CREATE TABLE documents (key TEXT PRIMARY KEY, text TEXT NOT NULL) STRICT;
    CREATE TABLE ledger (
        start INTEGER PRIMARY KEY,
        import_wh INTEGER NOT NULL,
        export_wh INTEGER NOT NULL,
        pv_wh INTEGER NOT NULL,
        loads_wh INTEGER NOT NULL,
        battery_wh INTEGER NOT NULL,
        unscheduled_wh INTEGER NOT NULL,
        carried INTEGER NOT NULL,
        import_price REAL NOT NULL,
        import_estimated INTEGER NOT NULL,
        export_price REAL NOT NULL,
        export_estimated INTEGER NOT NULL,
        grid_ms INTEGER NOT NULL,
        pv_ms INTEGER NOT NULL,
        has_pv INTEGER NOT NULL,
        spread INTEGER NOT NULL
    ) STRICT;";

/// These are null in the rows that were there before, which thereby keep their savings.
const OWN_LOGIC: &str = "
    ALTER TABLE ledger ADD COLUMN own_battery_wh INTEGER;
    ALTER TABLE ledger ADD COLUMN own_lead_wh INTEGER;
    ALTER TABLE ledger ADD COLUMN stored_wh INTEGER;
    ALTER TABLE ledger ADD COLUMN unmetered_wh INTEGER;
    ALTER TABLE ledger ADD COLUMN metered INTEGER;
    ALTER TABLE ledger ADD COLUMN steered INTEGER;";

pub fn version(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row("PRAGMA user_version", [], |row| row.get(0))
}

/// Takes all missing steps, or none.
pub fn migrate(connection: &mut Connection, steps: &[&str]) -> rusqlite::Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let found = version(&transaction)?;
    for (reached, step) in (1_i64..).zip(steps).filter(|(reached, _)| *reached > found) {
        transaction.execute_batch(step)?;
        transaction.pragma_update(None, "user_version", reached)?;
    }
    transaction.commit()
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEPS: [&str; 2] =
        ["CREATE TABLE t (a); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD COLUMN b; UPDATE t SET a = a + 1, b = 5"];

    #[test]
    fn an_older_file_takes_each_missing_step_once_and_keeps_its_data() {
        let mut connection = Connection::open_in_memory().unwrap();
        for steps in [&STEPS[..1], &STEPS, &STEPS] {
            migrate(&mut connection, steps).unwrap();
        }
        assert_eq!(version(&connection).unwrap(), 2);
        assert_eq!(connection.query_row("SELECT a * b FROM t", [], |row| row.get::<_, i64>(0)).unwrap(), 10);
    }

    #[test]
    fn a_migration_that_fails_leaves_the_file_as_it_was() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection, &STEPS[..1]).unwrap();
        assert!(migrate(&mut connection, &[STEPS[0], STEPS[1], "DROP TABLE absent"]).is_err());
        assert_eq!(version(&connection).unwrap(), 1);
        assert_eq!(connection.query_row("SELECT a FROM t", [], |row| row.get::<_, i64>(0)).unwrap(), 1);
    }
}
