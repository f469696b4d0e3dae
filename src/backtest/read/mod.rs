//! From files, the daemon's database or Home Assistant to a history.

mod column;
mod homeassistant;
mod rows;

use std::path::{Path, PathBuf};

pub use column::Choice;
use column::{Kind, Reader};

use super::history::History;
use super::provenance::Provenance;
use super::track::{Track, TrackBuilder};
use crate::config::Config;
use crate::ledger::ALL_TIME;
use crate::model::tariff::{Basis, Tariff, Tariffs};
use crate::model::time::{Span, Time};
use crate::store::Store;
use crate::text::moment::DateOrder;

/// Where the history comes from. A column that is chosen by itself replaces that of the rest.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub series: Option<PathBuf>,
    pub database: bool,
    pub homeassistant: bool,
    pub prices: Option<Choice>,
    pub export_prices: Option<Choice>,
    pub base: Option<Choice>,
    pub grid: Option<Choice>,
    pub less: Vec<Choice>,
    pub pv: Option<Choice>,
    pub pv_forecast: Option<Choice>,
    pub pv_empty_at_night: bool,
    pub time_column: Option<String>,
    pub date_order: Option<DateOrder>,
}

#[derive(Default)]
struct Bundle {
    /// Prices as on the bill.
    import: Option<Track>,
    export: Option<Track>,
    /// Prices before fees.
    import_market: Option<Track>,
    export_market: Option<Track>,
    provenance: Option<Provenance>,
    base: Option<Track>,
    pv: Option<Track>,
    pv_forecast: Option<Track>,
}

impl Inputs {
    pub async fn read(&self, config: &Config, wanted: Span, now: Time) -> Result<History, String> {
        let reader = Reader { home: &config.home, time_column: self.time_column.as_deref(), order: self.date_order };
        let bundle = match &self.series {
            Some(path) => series(&reader, path)?,
            None if self.database => database(config)?,
            None if self.homeassistant => homeassistant::read(self, config, wanted, now).await?,
            None => Bundle::default(),
        };
        let chosen =
            |choice: &Option<Choice>, kind| choice.as_ref().map(|choice| reader.read(choice, kind)).transpose();
        let mut pv = chosen(&self.pv, Kind::Power)?.or(bundle.pv);
        pv.iter_mut().filter(|_| self.pv_empty_at_night).for_each(Track::fill_nights);
        let mut from_grid = chosen(&self.grid, Kind::Power)?;
        from_grid.iter_mut().zip(&pv).for_each(|(grid, pv)| grid.add(pv, 1.0));
        let mut base = (chosen(&self.base, Kind::Power)?.or(from_grid).or(bundle.base))
            .ok_or("the home's load is missing; give --series, --database, --homeassistant, --base or --grid")?;
        for choice in &self.less {
            base.add(&reader.read(choice, Kind::Power)?, -1.0);
        }
        let own = &config.sources.tariffs;
        let import_market = chosen(&self.prices, Kind::Price)?.or(bundle.import_market);
        let export_market = chosen(&self.export_prices, Kind::Price)?.or(bundle.export_market);
        let knows_the_exchange = import_market.is_some();
        let import = priced(&own.import, import_market, bundle.import, "--prices")?;
        let export = priced(&own.export, export_market, bundle.export, "--export-prices")?;
        if export.0.basis == Basis::ImportMarket && !knows_the_exchange {
            return Err("the export price follows the exchange; give --prices".to_owned());
        }
        Ok(History {
            tariffs: Tariffs { import: import.0, export: export.0, ..own.clone() },
            import_price: import.1,
            export_price: export.1,
            base,
            pv,
            pv_forecast: chosen(&self.pv_forecast, Kind::Power)?.or(bundle.pv_forecast),
            provenance: bundle.provenance,
        })
    }
}

/// Market prices get the configured fees, and billed ones none.
fn priced(
    configured: &Tariff,
    market: Option<Track>,
    billed: Option<Track>,
    option: &str,
) -> Result<(Tariff, Option<Track>), String> {
    match (market, billed) {
        (None, Some(billed)) => Ok((Tariff { typical: configured.typical, ..Tariff::market() }, Some(billed))),
        (None, None) if configured.basis == Basis::Market => {
            Err(format!("the configured tariff follows a market, whose past prices are missing; give {option}"))
        }
        (market, _) => Ok((configured.clone(), market)),
    }
}

fn series(reader: &Reader, path: &Path) -> Result<Bundle, String> {
    let file = reader.open(path, &["import_price", "export_price", "pv_kw", "base_kw"])?;
    Ok(Bundle {
        import: file.track("import_price", Kind::Price, None)?,
        export: file.track("export_price", Kind::Price, None)?,
        base: file.track("base_kw", Kind::Power, None)?,
        pv: file.track("pv_kw", Kind::Power, None)?,
        pv_forecast: file.track("pv_forecast_kw", Kind::Power, None)?,
        ..Bundle::default()
    })
}

/// The booked prices stand in only for a market, so that a flat or time-of-use tariff can be tried on the same days.
fn database(config: &Config) -> Result<Bundle, String> {
    let [mut import, mut export, mut base, mut pv] = std::array::from_fn(|_| TrackBuilder::default());
    let (folder, mut sun_is_metered, mut rows) = (&config.home.state_dir, false, 0);
    let store = Store::open_read_only(folder).map_err(|error| error.to_string())?;
    let read = store.each_row(ALL_TIME, |row| {
        import.add(row.span(), (!row.import_price.estimated).then_some(row.import_price.price.0));
        export.add(row.span(), (!row.export_price.estimated).then_some(row.export_price.price.0));
        base.add(row.span(), row.grid_less_loads().map(|rest| (rest + row.pv().unwrap_or_default()).0));
        pv.add(row.span(), row.pv().map(|power| power.0));
        sun_is_metered |= row.pv().is_some();
        rows += 1;
    });
    read.map_err(|error| error.to_string())?;
    if rows == 0 {
        return Err(format!(
            "{}: the ledger is empty; run the daemon for some days, or check state_dir",
            folder.display()
        ));
    }
    let tariffs = &config.sources.tariffs;
    let is_traded = |tariff: &Tariff| matches!(tariff.basis, Basis::Market | Basis::ImportMarket);
    Ok(Bundle {
        import: is_traded(&tariffs.import).then(|| import.finish()),
        export: is_traded(&tariffs.export).then(|| export.finish()),
        base: Some(base.finish()),
        pv: sun_is_metered.then(|| pv.finish()),
        ..Bundle::default()
    })
}
