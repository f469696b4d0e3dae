use std::fs;

use chrono::TimeDelta;
use tempfile::tempdir;

use super::*;
use crate::ledger::{ALL_TIME, OwnLogic};
use crate::model::tariff::Quote;
use crate::model::time::at;
use crate::model::units::Price;

/// A busy quarter-hour, with a different value in each column.
fn row(number: i64) -> Row {
    Row {
        start: at("2026-01-01T00:00:00Z") + TimeDelta::minutes(15 * number),
        import_wh: 2001,
        export_wh: 302,
        pv_wh: 1003,
        loads_wh: 2704,
        battery_wh: -505,
        unscheduled_wh: 606,
        carried: -812_345_678_901,
        import_price: Quote { price: Price(0.31234), estimated: true },
        export_price: Quote { price: Price(-0.0123), estimated: false },
        grid_ms: 900_000,
        pv_ms: 899_000,
        has_pv: true,
        spread: number % 2 == 1,
        own_logic: Some(OwnLogic {
            battery_wh: -407,
            lead_wh: -3008,
            stored_wh: Some(7009),
            unmetered_wh: 210,
            metered: number % 3 == 0,
            steered: number % 3 == 1,
        }),
    }
}

fn open_for_daemon(dir: &Path) -> Result<Store, StoreError> {
    let mut store = Store::claim(dir)?;
    store.prepare().map(|()| store)
}

fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[test]
fn documents_and_rows_come_back_as_they_were_saved_whatever_the_folder_is_called() {
    let temporary = tempdir().unwrap();
    let dir = temporary.path().join("Küche 100% ?#/state");
    let mut store = open_for_daemon(&dir).unwrap();
    store.save(&[("a", "old"), ("b", "'; --")], &[Row { import_wh: 1, ..row(1) }, row(0)]).unwrap();
    store.save(&[("a", "new")], &[row(1), row(2)]).unwrap();
    drop(store);
    let store = open_for_daemon(&dir).unwrap();
    assert_eq!(
        ["a", "b", "c"].map(|key| store.document(key).unwrap()),
        [Some("new".into()), Some("'; --".into()), None]
    );
    assert_eq!(store.rows(Span::new(row(0).start, row(2).start)).unwrap(), [row(0), row(1)]);
    assert!(dir.join(FILE_NAME).exists() && store.set_aside().is_none());
}

#[test]
fn a_second_daemon_is_refused_until_the_first_has_gone() {
    let dir = tempdir().unwrap();
    let first = open_for_daemon(dir.path()).unwrap();
    assert!(open_for_daemon(dir.path()).unwrap_err().to_string().contains("already running"));
    Store::open_shared(dir.path()).unwrap().put_document("quota", "3").unwrap();
    assert_eq!(first.document("quota").unwrap().as_deref(), Some("3"));
    drop(first);
    open_for_daemon(dir.path()).unwrap();
}

#[test]
fn the_published_line_counts_only_while_its_daemon_lives() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("daemon.address"), "left by a daemon that was killed\n").unwrap();
    let mut store = open_for_daemon(dir.path()).unwrap();
    assert_eq!(Store::running_daemon(dir.path()), None);
    store.publish("127.0.0.1:8420").unwrap();
    assert_eq!(Store::running_daemon(dir.path()).as_deref(), Some("127.0.0.1:8420"));
    drop(store);
    assert_eq!(Store::running_daemon(dir.path()), None);
}

#[test]
fn reading_creates_nothing_whether_the_state_is_absent_in_use_or_at_rest() {
    let temporary = tempdir().unwrap();
    let dir = temporary.path().join("state");
    let mut reader = Store::open_read_only(&dir).unwrap();
    assert_eq!(reader.rows(ALL_TIME).unwrap(), []);
    assert!(reader.put_document("a", "b").is_err() && !dir.exists());

    let mut daemon = open_for_daemon(&dir).unwrap();
    daemon.save(&[], &[row(0)]).unwrap();
    reader.each_row(ALL_TIME, |_| daemon.save(&[], &[row(1)]).unwrap()).unwrap();
    drop(daemon);
    let before = files(&dir);
    assert_eq!(reader.rows(ALL_TIME).unwrap(), [row(0), row(1)]);
    assert_eq!(files(&dir), before);
}

#[test]
fn what_a_killed_daemon_left_in_the_log_is_found() {
    let (dir, copy) = (tempdir().unwrap(), tempdir().unwrap());
    let mut store = open_for_daemon(dir.path()).unwrap();
    store.save(&[], &[row(0)]).unwrap();
    for (path, bytes) in files(dir.path()) {
        fs::write(copy.path().join(path.file_name().unwrap()), bytes).unwrap();
    }
    for open in [Store::open_read_only, open_for_daemon] {
        assert_eq!(open(copy.path()).unwrap().rows(ALL_TIME).unwrap(), [row(0)]);
    }
}

#[test]
fn rows_of_the_first_format_read_the_same_before_and_after_the_upgrade() {
    let dir = tempdir().unwrap();
    let mut first = Connection::open(dir.path().join(FILE_NAME)).unwrap();
    schema::migrate(&mut first, &schema::MIGRATIONS[..1]).unwrap();
    let values =
        "1767225600, 2001, 302, 1003, 2704, -505, 606, -812345678901, 0.31234, 1, -0.0123, 0, 900000, 899000, 1, 0";
    first.execute(&format!("INSERT INTO ledger VALUES ({values})"), []).unwrap();
    drop(first);
    let (old, before) = (Row { own_logic: None, ..row(0) }, files(dir.path()));
    assert_eq!(Store::open_read_only(dir.path()).unwrap().rows(ALL_TIME).unwrap(), [old]);
    assert_eq!(files(dir.path()), before);

    let mut store = open_for_daemon(dir.path()).unwrap();
    assert_eq!(store.rows(ALL_TIME).unwrap(), [old]);
    store.save(&[], &[old, row(1)]).unwrap();
    assert_eq!(Store::open_read_only(dir.path()).unwrap().rows(ALL_TIME).unwrap(), [old, row(1)]);
}

#[test]
fn a_newer_format_is_refused_and_left_untouched() {
    let dir = tempdir().unwrap();
    let store = Store::open_shared(dir.path()).unwrap();
    store.writer.as_ref().unwrap().pragma_update(None, "user_version", 99).unwrap();
    drop(store);
    let before = files(dir.path());
    for open in [open_for_daemon, Store::open_shared, Store::open_read_only] {
        assert!(matches!(open(dir.path()), Err(StoreError::Newer { found: 99, .. })));
    }
    assert_eq!(files(dir.path()), before);
}

#[test]
fn a_corrupt_database_is_set_aside_each_time_and_never_overwritten() {
    let dir = tempdir().unwrap();
    let file = dir.path().join(FILE_NAME);
    Store::open_shared(dir.path()).unwrap().save(&[], &(0..2000).map(row).collect::<Vec<_>>()).unwrap();
    let whole = fs::read(&file).unwrap();
    let mut scratched = whole.clone();
    scratched[40_960..49_152].fill(0xa5);
    let damaged = [scratched, whole[..50_000].to_vec(), b"not a database".repeat(100)];
    let mut kept = Vec::new();
    for bytes in &damaged {
        fs::write(&file, bytes).unwrap();
        let mut store = open_for_daemon(dir.path()).unwrap();
        kept.push(store.set_aside().unwrap().to_owned());
        assert_eq!(store.rows(ALL_TIME).unwrap(), []);
        store.put_document("a", "b").unwrap();
    }
    assert!(kept.iter().map(|path| fs::read(path).unwrap()).eq(damaged));
}

#[test]
fn the_log_of_a_corrupt_database_goes_with_it() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join(FILE_NAME), b"not a database".repeat(100)).unwrap();
    fs::write(dir.path().join("wattwhen.db-wal"), "the log").unwrap();
    open_for_daemon(dir.path()).unwrap();
    assert_eq!(fs::read_to_string(dir.path().join("wattwhen.db.corrupt-1-wal")).unwrap(), "the log");
}

#[test]
fn a_full_or_read_only_disk_stores_nothing_and_a_later_save_catches_up() {
    for fault in ["PRAGMA max_page_count = 1", "PRAGMA query_only = 1"] {
        let dir = tempdir().unwrap();
        let mut store = open_for_daemon(dir.path()).unwrap();
        store.writer.as_ref().unwrap().execute_batch(fault).unwrap();
        let rows: Vec<_> = (0..500).map(row).collect();
        assert!(matches!(store.save(&[("a", "b")], &rows), Err(StoreError::Unavailable { .. })));
        let reader = Store::open_read_only(dir.path()).unwrap();
        assert_eq!(reader.document("a").unwrap(), None);
        store.save(&[], &[]).unwrap();
        assert_eq!((reader.document("a").unwrap(), reader.rows(ALL_TIME).unwrap()), (Some("b".into()), rows));
    }
}

#[test]
fn the_daemon_starts_when_the_file_cannot_be_made_and_saves_once_it_can() {
    let dir = tempdir().unwrap();
    let file = dir.path().join(FILE_NAME);
    fs::create_dir(&file).unwrap();
    let mut store = open_for_daemon(dir.path()).unwrap();
    assert!(store.save(&[], &[row(0)]).is_err());
    fs::remove_dir(&file).unwrap();
    store.save(&[], &[row(1)]).unwrap();
    assert_eq!(store.rows(ALL_TIME).unwrap(), [row(0), row(1)]);
}

#[test]
fn a_shared_store_that_could_not_be_opened_saves_once_it_can() {
    let temporary = tempdir().unwrap();
    let dir = temporary.path().join("state");
    fs::write(&dir, "in the way").unwrap();
    let mut store = Store::shared(&dir);
    assert!(store.put_document("quota", "1").unwrap_err().to_string().contains("cannot create the folder"));
    fs::remove_file(&dir).unwrap();
    store.put_document("quota", "2").unwrap();
    assert_eq!(Store::open_read_only(&dir).unwrap().document("quota").unwrap().as_deref(), Some("2"));
}

#[test]
fn an_unchanged_document_is_not_written_again() {
    let dir = tempdir().unwrap();
    let mut store = open_for_daemon(dir.path()).unwrap();
    store.put_document("a", "same").unwrap();
    let log = || fs::read(dir.path().join("wattwhen.db-wal")).unwrap();
    let before = log();
    store.put_document("a", "same").unwrap();
    assert_eq!(log(), before);
}

#[cfg(target_os = "linux")]
#[test]
fn a_year_of_rows_and_a_day_of_saves_stay_within_the_disk_budget() {
    // A file system in memory counts no `write_bytes`, so the bytes handed to the kernel count too.
    let written = || {
        let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
        ["write_bytes: ", "wchar: "]
            .map(|name| counts.lines().find_map(|line| line.strip_prefix(name)).unwrap().parse::<u64>().unwrap())
    };
    let dir = tempdir().unwrap();
    let year: Vec<_> = (0..365 * 96).map(row).collect();
    Store::open_shared(dir.path()).unwrap().save(&[], &year).unwrap();
    let size = fs::metadata(dir.path().join(FILE_NAME)).unwrap().len();

    let mut store = open_for_daemon(dir.path()).unwrap();
    let before = written();
    for save in 0..300 {
        let state = format!("{save:04} ").repeat(850 + save as usize % 7);
        let latest = 365 * 96 + save / 3;
        store
            .save(&[("state", &state)], &[row(latest - 70), row(latest)].map(|row| Row { pv_wh: save, ..row }))
            .unwrap();
    }
    drop(store);
    let after = written();
    let day = (after[0] - before[0]).max(after[1] - before[1]);
    println!("a year of rows: {size} bytes; a day of saves: {day} bytes written");
    assert!(size < 50_000_000 && day < 20_000_000);
}
