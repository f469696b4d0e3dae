//! What the home used and made in each past hour, worked out from the Energy dashboard's counters.

mod counter;
mod loads;
#[cfg(test)]
pub mod tests;

use serde::Serialize;

use super::api::{Client, Dashboard, Error, hourly_energy};
use crate::config::Config;
use crate::model::load::Load;
use crate::model::series::{Point, Series};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};
use counter::Counter;

/// Counters that are coarse or late put an hour a little below zero, and the next above. Beyond this one is wrong.
const LOWEST_BASE: Kw = Kw(-1.0);
/// In hours. Unlisted panels keep the import still for a day's sun; a counter that rests longer is stuck or read daily.
const LONGEST_STANDSTILL: usize = 20;

#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The hours that can be trusted.
    pub hours: Series<Hour>,
    pub statistics: Vec<Statistic>,
    /// The configured loads that the dashboard does not list. They are still in the base load.
    pub unlisted_loads: Vec<Load>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hour {
    /// The house without the battery and the configured loads.
    pub base: Kw,
    /// None where the dashboard has no panels.
    pub pv: Option<Kw>,
}

/// One counter, over the hours that can be trusted.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Statistic {
    pub id: String,
    pub role: Role,
    /// The name of the load that it measures.
    pub load: Option<String>,
    /// Its first hour; none if it has no statistics.
    pub since: Option<Time>,
    /// The end of its last hour.
    pub until: Option<Time>,
    pub kwh: Kwh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Import,
    Export,
    Pv,
    BatteryIn,
    BatteryOut,
    Load,
}

impl Role {
    fn feeds_the_house(self) -> bool {
        matches!(self, Self::Import | Self::Pv | Self::BatteryOut)
    }
}

impl Usage {
    /// It has no hours where the dashboard has no import counter, or that has no statistics.
    pub async fn fetch(client: &mut Client, dashboard: &Dashboard, config: &Config, span: Span) -> Result<Self, Error> {
        if dashboard.import.is_empty() {
            return Ok(Self::default());
        }
        let meters = [
            (Role::Import, &dashboard.import),
            (Role::Export, &dashboard.export),
            (Role::Pv, &dashboard.pv),
            (Role::BatteryIn, &dashboard.battery_in),
            (Role::BatteryOut, &dashboard.battery_out),
        ];
        let mut wanted: Vec<_> =
            meters.into_iter().flat_map(|(role, ids)| ids.iter().map(move |id| (role, id, None))).collect();
        let (listed, unlisted_loads) = loads::find(&dashboard.devices, config).await?;
        wanted.extend(listed.into_iter().map(|(name, device)| (Role::Load, &device.energy, Some(name))));
        let mut counters = Vec::new();
        for (role, id, load) in wanted {
            let counter = Counter::new(&hourly_energy(client, id, span).await?, role != Role::Import);
            let (since, until) = (counter.since(), counter.until());
            counters.push((Statistic { id: id.clone(), role, load, since, until, kwh: Kwh::ZERO }, counter));
        }
        let hours = add_up(&mut counters);
        Ok(Self { hours, statistics: counters.into_iter().map(|(statistic, _)| statistic).collect(), unlisted_loads })
    }

    /// From the first hour to the last.
    pub fn span(&self) -> Option<Span> {
        Some(Span::new(self.hours.points().first()?.start, self.hours.end()?))
    }
}

/// Each hour in which an import counter ran and no counter is in doubt. It fills in the totals.
fn add_up(counters: &mut [(Statistic, Counter)]) -> Series<Hour> {
    let has = |role| counters.iter().any(|(statistic, _)| statistic.role == role && statistic.since.is_some());
    // Panels that the dashboard lacks make a base load that is truly negative.
    let (has_pv, has_hidden_pv) = (has(Role::Pv), has(Role::Export) && !has(Role::Pv));
    let imports = counters.iter().filter(|(statistic, _)| statistic.role == Role::Import);
    let spans: Series<()> = imports.flat_map(|(_, counter)| counter.hours()).map(|span| Point::new(span, ())).collect();
    let spans = without_standstills(&spans, counters);
    let hour = |span: Span| {
        let energies: Vec<Kwh> = counters.iter().map(|(_, counter)| counter.at(span.start)).collect::<Option<_>>()?;
        let power = |is_meant: fn(Role) -> bool| {
            let meant = counters.iter().zip(&energies).filter(|((statistic, _), _)| is_meant(statistic.role));
            meant.map(|(_, energy)| *energy).sum::<Kwh>() / span.length()
        };
        let base = power(Role::feeds_the_house) - power(|role| !role.feeds_the_house());
        let pv = has_pv.then(|| power(|role| role == Role::Pv));
        (base >= LOWEST_BASE || has_hidden_pv).then(|| {
            counters.iter_mut().zip(energies).for_each(|((statistic, _), energy)| statistic.kwh += energy);
            Point::new(span, Hour { base, pv })
        })
    };
    spans.into_iter().filter_map(hour).collect()
}

/// The hour after a standstill goes too, as it holds all that was used meanwhile.
fn without_standstills(hours: &Series<()>, counters: &[(Statistic, Counter)]) -> Vec<Span> {
    let is_still = |hour: &Point<()>| {
        let mut meters = counters.iter().filter(|(statistic, _)| statistic.role != Role::Load);
        meters.all(|(_, counter)| counter.at(hour.start) == Some(Kwh::ZERO))
    };
    let runs = hours.points().split_inclusive(|hour| !is_still(hour));
    runs.filter(|run| run.len() <= LONGEST_STANDSTILL).flatten().map(Point::span).collect()
}
