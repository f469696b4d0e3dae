//! Ledger rows to and from their table.

use chrono::DateTime;
use rusqlite::{Connection, params};

use crate::ledger::Row;
use crate::model::tariff::Quote;
use crate::model::time::Span;
use crate::model::units::Price;

const COLUMNS: &str = "start, import_wh, export_wh, pv_wh, loads_wh, battery_wh, unscheduled_wh, carried, \
    import_price, import_estimated, export_price, export_estimated, grid_ms, pv_ms, has_pv, spread";

pub fn write<'a>(connection: &Connection, rows: impl Iterator<Item = &'a Row>) -> rusqlite::Result<()> {
    let mut insert = connection
        .prepare(&format!("REPLACE INTO ledger ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"))?;
    for row in rows {
        insert.execute(params![
            row.start.timestamp(),
            row.import_wh,
            row.export_wh,
            row.pv_wh,
            row.loads_wh,
            row.battery_wh,
            row.unscheduled_wh,
            row.carried,
            row.import_price.price.0,
            row.import_price.estimated,
            row.export_price.price.0,
            row.export_price.estimated,
            row.grid_ms,
            row.pv_ms,
            row.has_pv,
            row.spread,
        ])?;
    }
    Ok(())
}

pub fn read(connection: &Connection, span: Span, mut visit: impl FnMut(&Row)) -> rusqlite::Result<()> {
    let mut select =
        connection.prepare(&format!("SELECT {COLUMNS} FROM ledger WHERE start >= ?1 AND start < ?2 ORDER BY start"))?;
    for row in select.query_map([span.start.timestamp(), span.end.timestamp()], decode)? {
        visit(&row?);
    }
    Ok(())
}

fn decode(stored: &rusqlite::Row) -> rusqlite::Result<Row> {
    let seconds = stored.get(0)?;
    Ok(Row {
        start: DateTime::from_timestamp(seconds, 0).ok_or(rusqlite::Error::IntegralValueOutOfRange(0, seconds))?,
        import_wh: stored.get(1)?,
        export_wh: stored.get(2)?,
        pv_wh: stored.get(3)?,
        loads_wh: stored.get(4)?,
        battery_wh: stored.get(5)?,
        unscheduled_wh: stored.get(6)?,
        carried: stored.get(7)?,
        import_price: Quote { price: Price(stored.get(8)?), estimated: stored.get(9)? },
        export_price: Quote { price: Price(stored.get(10)?), estimated: stored.get(11)? },
        grid_ms: stored.get(12)?,
        pv_ms: stored.get(13)?,
        has_pv: stored.get(14)?,
        spread: stored.get(15)?,
    })
}
