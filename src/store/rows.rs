//! Ledger rows to and from their table.

use chrono::DateTime;
use rusqlite::{Connection, params};

use super::schema;
use crate::ledger::{OwnLogic, Row};
use crate::model::tariff::Quote;
use crate::model::time::Span;
use crate::model::units::Price;

const COLUMNS: &str = "start, import_wh, export_wh, pv_wh, loads_wh, battery_wh, unscheduled_wh, carried, \
    import_price, import_estimated, export_price, export_estimated, grid_ms, pv_ms, has_pv, spread";
const OWN_LOGIC_COLUMNS: &str = "own_battery_wh, own_lead_wh, stored_wh, unmetered_wh, metered, steered";

pub fn write<'a>(connection: &Connection, rows: impl Iterator<Item = &'a Row>) -> rusqlite::Result<()> {
    let columns = format!("{COLUMNS}, {OWN_LOGIC_COLUMNS}");
    let places = for_each_column(&columns, "?");
    let mut insert = connection.prepare(&format!("REPLACE INTO ledger ({columns}) VALUES ({places})"))?;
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
            row.own_logic.map(|own| own.battery_wh),
            row.own_logic.map(|own| own.lead_wh),
            row.own_logic.and_then(|own| own.stored_wh),
            row.own_logic.map(|own| own.unmetered_wh),
            row.own_logic.map(|own| own.metered),
            row.own_logic.map(|own| own.steered),
        ])?;
    }
    Ok(())
}

pub fn read(connection: &Connection, span: Span, mut visit: impl FnMut(&Row)) -> rusqlite::Result<()> {
    // A command that only reads may meet a file that no daemon has upgraded yet.
    let is_upgraded = schema::version(connection)? > 1;
    let own_logic = if is_upgraded { OWN_LOGIC_COLUMNS.to_owned() } else { for_each_column(OWN_LOGIC_COLUMNS, "NULL") };
    let mut select = connection.prepare(&format!(
        "SELECT {COLUMNS}, {own_logic} FROM ledger WHERE start >= ?1 AND start < ?2 ORDER BY start"
    ))?;
    for row in select.query_map([span.start.timestamp(), span.end.timestamp()], decode)? {
        visit(&row?);
    }
    Ok(())
}

fn for_each_column(columns: &str, word: &str) -> String {
    columns.split(',').map(|_| word).collect::<Vec<_>>().join(", ")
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
        own_logic: decode_own_logic(stored)?,
    })
}

fn decode_own_logic(stored: &rusqlite::Row) -> rusqlite::Result<Option<OwnLogic>> {
    let Some(battery_wh) = stored.get(16)? else { return Ok(None) };
    Ok(Some(OwnLogic {
        battery_wh,
        lead_wh: stored.get(17)?,
        stored_wh: stored.get(18)?,
        unmetered_wh: stored.get(19)?,
        metered: stored.get(20)?,
        steered: stored.get(21)?,
    }))
}
