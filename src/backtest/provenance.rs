//! What a back-test read from Home Assistant, so that its user can check it against the dashboard.

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde::Serialize;

use crate::config::Config;
use crate::homeassistant::history::{Role, Statistic, Usage};
use crate::model::calendar::local_date;
use crate::model::time::{Span, Time};
use crate::model::units::Kwh;
use crate::sources;

const NO_EXPORT: &str =
    "The dashboard has solar but no export, so sun that was fed in counts as base load; add Return to grid there.";
const NO_BATTERY: &str =
    "The configuration has no [battery], so the figures are those of this home without its battery.";

#[derive(Clone, Debug, Serialize)]
pub struct Provenance {
    #[serde(flatten)]
    span: Span,
    /// Those that could be trusted.
    hours: usize,
    statistics: Vec<Statistic>,
    base_kwh: Kwh,
    unlisted_loads: Vec<String>,
    /// Where the home that is simulated differs from the one that was measured.
    caveats: Vec<&'static str>,
    /// None for a flat or time-of-use tariff.
    prices: Vec<PriceOrigin>,
}

#[derive(Clone, Debug, Serialize)]
pub struct PriceOrigin {
    pub role: sources::Role,
    pub source: String,
    /// They are taken as on the bill, and get no fees.
    pub is_billed: bool,
    pub since: Time,
    /// Why they begin later than the statistics, and what to do.
    pub shortfall: Option<String>,
}

impl Provenance {
    pub fn new(usage: Usage, config: &Config, span: Span, prices: Vec<PriceOrigin>) -> Self {
        let Usage { hours, statistics, unlisted_loads } = usage;
        let base_kwh = hours.points().iter().map(|hour| hour.value.base * hour.span().length()).sum();
        let unlisted_loads = unlisted_loads.into_iter().map(|load| load.name).collect();
        let has = |role| statistics.iter().any(|statistic| statistic.role == role && statistic.since.is_some());
        let caveats = [
            (has(Role::Pv) && !has(Role::Export)).then_some(NO_EXPORT),
            (has(Role::BatteryOut) && config.battery.is_none()).then_some(NO_BATTERY),
        ];
        let caveats = caveats.into_iter().flatten().collect();
        Self { span, hours: hours.points().len(), statistics, base_kwh, unlisted_loads, caveats, prices }
    }

    pub fn lines(&self, zone: Tz) -> Vec<String> {
        let date = |time| local_date(zone, time);
        let (first, last) = (date(self.span.start), date(self.span.end - TimeDelta::seconds(1)));
        let heading = format!("Read {} hours of Home Assistant's Energy dashboard, {first} to {last}:", self.hours);
        let statistics = self.statistics.iter().map(|statistic| {
            let extent = match statistic.since.map(date) {
                None => ", which has no statistics".to_owned(),
                Some(since) if since > first => format!(", since {since}"),
                Some(_) => String::new(),
            };
            let ended = statistic.until.map(date).filter(|until| *until < last);
            let end: String =
                ended.iter().map(|until| format!(", which ends on {until} and then counts as zero")).collect();
            format!("{}: {:.0} kWh ({}{extent}{end})", label(statistic), statistic.kwh.0, statistic.id)
        });
        let base = format!("Left as base load: {:.0} kWh", self.base_kwh.0);
        let unlisted = self.unlisted_loads.iter().map(|name| {
            format!(
                "{name} is not among the dashboard's individual devices. If it ran then, it is counted twice; \
                 add it there under that name."
            )
        });
        let prices = self.prices.iter().flat_map(|PriceOrigin { role, source, is_billed, since, shortfall }| {
            let fees = if *is_billed { "as hourly means with no fees added" } else { "with the configured fees" };
            [format!("The {role} are from {source}, since {}, {fees}.", date(*since))]
                .into_iter()
                .chain(shortfall.clone())
        });
        let caveats = self.caveats.iter().map(|caveat| (*caveat).to_owned());
        [heading].into_iter().chain(statistics).chain([base]).chain(unlisted).chain(caveats).chain(prices).collect()
    }
}

fn label(statistic: &Statistic) -> String {
    match statistic.role {
        Role::Import => "Import".to_owned(),
        Role::Export => "Export".to_owned(),
        Role::Pv => "Solar".to_owned(),
        Role::BatteryIn => "Into the battery, taken out".to_owned(),
        Role::BatteryOut => "From the battery, added back".to_owned(),
        Role::Load => format!("Taken out as {}", statistic.load.as_deref().unwrap_or_default()),
    }
}
