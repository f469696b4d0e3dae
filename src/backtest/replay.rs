//! The daemon's own controller in the simulated home, told of prices and forecasts when it could have known them.

use chrono::{NaiveTime, TimeDelta};
use chrono_tz::Tz;
use serde::Serialize;

use super::account::{Account, Flows, OVERLOAD_TOLERANCE};
use super::baseline::{Baseline, Day, GRACE};
use super::history::{History, Quarter};
use crate::control::{Controller, Ending, Event, Recalled, Settings};
use crate::forecast::{Accuracy, Forecaster};
use crate::model::calendar::{local_date, midnight, resolve};
use crate::model::series::PvEstimate;
use crate::model::tariff::{Direction, PRICE_HISTORY};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent, Price, in_hours};
use crate::sim::home::{Home, HomeSpec};
use crate::sim::rig::Rig;

/// A capacity tariff's peak is found in the ledger's rows of the month.
const ROWS_KEPT: TimeDelta = TimeDelta::days(32);

/// When the next day's prices and PV forecast become known.
#[derive(Clone, Copy, Debug)]
pub struct Publication {
    pub zone: Tz,
    pub at: NaiveTime,
}

impl Publication {
    /// Where the known days end at `now`, and when the next one comes.
    fn as_of(self, now: Time) -> (Time, Time) {
        let today = local_date(self.zone, now);
        let next = if now < resolve(self.zone, today.and_time(self.at)) { today } else { today + TimeDelta::days(1) };
        (midnight(self.zone, next + TimeDelta::days(1)), resolve(self.zone, next.and_time(self.at)))
    }
}

/// One quarter-hour under wattwhen.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Slot {
    time: Time,
    import_price: Price,
    export_price: Price,
    grid_kw: Kw,
    jobs_kw: Kw,
}

pub struct Replay<'a> {
    history: &'a History,
    settings: &'a Settings,
    publication: Publication,
    rig: Rig,
    known_until: Time,
    next_publication: Time,
    /// The home's totals at the end of the last quarter-hour.
    totals: Flows,
    pub account: Account,
    pub plans: usize,
    pub planned_overload_hours: f64,
}

impl<'a> Replay<'a> {
    /// The battery starts at its reserve.
    pub fn new(history: &'a History, settings: &'a Settings, publication: Publication, start: Time) -> Self {
        let charge = settings.battery.as_ref().map_or(Percent::ZERO, |battery| battery.reserve);
        Self {
            rig: Rig::new(settings.clone(), home(settings, charge, start)),
            account: Account::new(settings, history.step()),
            history,
            settings,
            publication,
            known_until: start,
            next_publication: start,
            totals: Flows::default(),
            plans: 0,
            planned_overload_hours: 0.0,
        }
    }

    /// A gap is an outage: the daemon starts again with what it had learned, and the battery has rested.
    pub fn start(&mut self, stretch: Span) {
        let (now, settings) = (stretch.start, self.settings);
        let recalled = Recalled {
            forecast: std::mem::take(&mut self.rig.disk.documents.forecast),
            rows: self.rig.disk.rows.values().copied().collect(),
            ..Recalled::default()
        };
        let rows = std::mem::take(&mut self.rig.disk.rows);
        self.rig = Rig::new(settings.clone(), home(settings, self.rig.home.battery_charge().unwrap_or_default(), now));
        self.rig.controller = Controller::new(settings.clone(), recalled, now);
        self.rig.controller.waive_jobs_across(stretch.start);
        self.rig.controller.waive_jobs_across(stretch.end);
        (self.rig.disk.rows, self.rig.report_every) = (rows, settings.reading_life / 2);
        (self.known_until, self.totals) = (now - PRICE_HISTORY, Flows::default());
        self.supply(Span::starting(now, TimeDelta::days(1)));
        self.publish();
        self.rig.connect();
    }

    pub fn stop(&mut self) {
        self.rig.send(Event::Shutdown);
        self.account.close_step();
        let switched = self.settings.loads.iter().filter(|load| !load.is_fixed());
        self.account
            .book_switches(switched.filter_map(|load| Some(self.rig.home.load_truth(&load.id)?.switches)).sum());
    }

    pub fn live(&mut self, day: &Day) -> Vec<Slot> {
        self.supply(Span { end: day.span.end + TimeDelta::hours(1), ..day.span });
        let slots = day.own_quarters().map(|quarter| self.live_quarter(quarter)).collect();
        let journal = &mut self.rig.journal;
        self.plans += std::mem::take(&mut journal.plans);
        journal.commands.clear();
        self.rig.disk.rows.retain(|start, _| *start + ROWS_KEPT > day.span.end);
        self.rig.home.forget_past();
        slots
    }

    /// Of those that have closed since the last call.
    pub fn count_met_jobs(&mut self, unscheduled: &Baseline) -> u32 {
        let mut met = 0;
        for job in self.rig.journal.jobs.drain(..) {
            let Some((end, earliest)) = job.last_work.zip(unscheduled.end_of_job(&job.load, job.span.start)) else {
                continue;
            };
            met += u32::from(job.ending == Ending::Met && end <= job.span.end + GRACE);
            self.account.book_job(true, end - earliest);
        }
        met
    }

    /// The energy above the battery's reserve.
    pub fn stored(&self) -> Kwh {
        let battery = self.settings.battery.as_ref().zip(self.rig.home.battery_charge());
        battery.map_or(Kwh::ZERO, |(battery, charge)| battery.capacity * (charge - battery.reserve).fraction())
    }

    /// As of the last `stop`.
    pub fn accuracy(&self) -> Accuracy {
        Forecaster::new(self.settings.zone, None, Kw::ZERO)
            .with_state(self.rig.disk.documents.forecast.clone())
            .accuracy()
    }

    fn live_quarter(&mut self, quarter: &Quarter) -> Slot {
        if self.next_publication < quarter.span.end {
            self.rig.run_until(self.next_publication);
            self.publish();
        }
        self.rig.run_until(quarter.span.start + quarter.span.length() / 2);
        if self.plans_an_overload() {
            self.planned_overload_hours += in_hours(quarter.span.length());
        }
        self.rig.run_until(quarter.span.end);
        let (home, before) = (&self.rig.home, self.totals);
        let switched = self.settings.loads.iter().filter(|load| !load.is_fixed());
        self.totals = Flows {
            grid: home.truth().import - home.truth().export,
            jobs: switched.filter_map(|load| Some(home.load_truth(&load.id)?.energy)).sum(),
            discharged: home.truth().discharged,
        };
        let Flows { grid, jobs, discharged } = self.totals;
        let flows =
            Flows { grid: grid - before.grid, jobs: jobs - before.jobs, discharged: discharged - before.discharged };
        self.account.book(quarter, flows);
        let [grid_kw, jobs_kw] = [flows.grid, flows.jobs].map(|energy| energy / quarter.span.length());
        Slot { time: quarter.span.start, import_price: quarter.import, export_price: quarter.export, grid_kw, jobs_kw }
    }

    /// The plan in force expects more than the limit now, and not only because of the base load.
    fn plans_an_overload(&self) -> bool {
        let slot = self.rig.controller.schedule().and_then(|schedule| schedule.slot_at(self.rig.home.now()));
        slot.zip(self.settings.fuse.import_limit).is_some_and(|(slot, limit)| {
            slot.grid > limit.max(slot.outlook.base - slot.outlook.pv) + OVERLOAD_TOLERANCE
        })
    }

    /// Only the home gets these; the controller sees them on its meters as they happen.
    fn supply(&mut self, span: Span) {
        self.rig.home.base = self.history.base.series(span, Kw);
        self.rig.home.pv = self.history.pv.as_ref().map(|pv| pv.series(span, Kw)).unwrap_or_default();
    }

    fn publish(&mut self) {
        let (until, next) = self.publication.as_of(self.rig.home.now());
        let news = Span::new(self.known_until, until);
        (self.known_until, self.next_publication) = (until, next);
        let market = self.history.market(news);
        let forecast = self.history.pv_forecast.as_ref().map(|track| track.series(news, |kw| PvEstimate::from(Kw(kw))));
        let prices = [Event::Prices(Direction::Import, market.import), Event::Prices(Direction::Export, market.export)];
        prices.into_iter().chain(forecast.map(Event::PvForecast)).for_each(|event| self.rig.send(event));
    }
}

fn home(settings: &Settings, charge: Percent, start: Time) -> Home {
    let spec = HomeSpec {
        zone: settings.zone,
        loads: settings.loads.clone(),
        battery: settings.battery.map(|battery| (battery, charge)),
        metering: settings.metering,
        ..HomeSpec::default()
    };
    Home::new(spec, start)
}
