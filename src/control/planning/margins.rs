//! Allowing for a house that takes more, and a sun that gives less, than forecast.

use chrono::TimeDelta;

use super::drafting::Home;
use super::schedule::SlotPlan;
use crate::control::appliance::Appliance;
use crate::forecast::Outlook;
use crate::model::tariff::Direction;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Price};

const HEADROOM: Kw = Kw(1.0);
const TIME_IN_HAND: TimeDelta = TimeDelta::minutes(30);
const SOON: TimeDelta = TimeDelta::minutes(15);

impl Home<'_> {
    /// Where the house has been seen to take more than the loads around a deadline leave it, a job with time to spare
    /// is planned to end early, so that it can still make up for being throttled or shed.
    pub(super) fn time_in_hand(&self, appliance: &Appliance, span: Span, work: TimeDelta) -> TimeDelta {
        let last_minutes = Span::new(span.end - TIME_IN_HAND, span.end);
        let may_run = |other: &&Appliance| {
            let mut windows =
                other.base.windows(last_minutes.start, last_minutes.start).take_while(|window| window.start < span.end);
            other.base.load.id == appliance.base.load.id || windows.any(|window| window.end > last_minutes.start)
        };
        let highest = self.forecaster.highest_base();
        let is_tight = |limit: Kw| {
            highest > Kw::ZERO
                && highest + self.appliances.iter().filter(may_run).map(|other| other.base.load.power).sum() > limit
        };
        let has_time = span.length() >= work * 2 + TIME_IN_HAND + self.step.duration();
        let ends_early = has_time && self.settings.fuse.import_limit.is_some_and(is_tight);
        if ends_early { TIME_IN_HAND } else { TimeDelta::zero() }
    }

    /// Loads that only just fit together are held back by a house that takes more than forecast, unless a charger yields.
    pub(super) fn headroom(&self, slots: &[SlotPlan]) -> Kw {
        let can_yield = self.appliances.iter().any(|appliance| appliance.kind.steps(&appliance.base).is_some());
        let lowest = slots.iter().map(|slot| slot.outlook.base).reduce(Kw::min).unwrap_or_default();
        let has_varied = self.forecaster.highest_base() > lowest + HEADROOM;
        if has_varied && !can_yield { HEADROOM } else { Kw::ZERO }
    }

    /// The forecast, but a slot that soon ends has no more sun than the meter leaves for the loads right now.
    pub(super) fn outlook(&self, now: Time, span: Span) -> Outlook {
        let forecast = self.forecaster.outlook(now, span);
        let grid = self.house.grid.get().filter(|_| span.end <= now + SOON && !self.settings.dry_run);
        // An inverter that curtails at a negative price hides its surplus from the meter.
        let is_sold = || self.settings.tariffs.quote(self.market, Direction::Export, span).price >= Price::ZERO;
        let Some(grid) = grid.filter(|_| is_sold()) else { return forecast };
        let loads: Kw = self.appliances.iter().map(|appliance| appliance.base.draw).sum();
        let surplus = loads + self.battery.and_then(|battery| battery.power.get()).unwrap_or_default() - grid;
        let pv = (forecast.base + surplus).min(forecast.pv).max(Kw::ZERO);
        Outlook { pv, pv_low: forecast.pv_low.min(pv), ..forecast }
    }
}
