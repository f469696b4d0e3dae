//! What wattwhen would have saved on a home's own history: the same jobs, run in four ways.

mod account;
mod baseline;
mod history;
mod household;
mod html;
mod provenance;
mod read;
mod replay;
mod report;
mod rules;
mod track;

use chrono::TimeDelta;

pub use html::Page;
pub use read::{Choice, Inputs};
pub use replay::{Publication, Slot};
pub use report::Report;

use crate::control::{Controller, Planning, Recalled, Settings};
use crate::model::time::{Span, Time};
use crate::model::units::{Kwh, Price};
use crate::planner::{Solver, Weights};
use account::Account;
use baseline::{Baseline, Day, Way};
use history::{Gap, History};
use replay::Replay;
use report::Ways;
use track::QUARTER;

/// Hindsight settles a day's jobs, which end within two days, with the next night's jobs in view as well.
const HINDSIGHT_HORIZON: TimeDelta = TimeDelta::hours(64);
const DAY: TimeDelta = TimeDelta::days(1);

pub struct Study {
    history: History,
    settings: Settings,
    publication: Publication,
    stretches: Vec<Span>,
    gaps: Vec<Gap>,
    notes: Vec<String>,
    span: Span,
}

impl Study {
    pub fn new(configured: Settings, history: History, wanted: Span, publication: Publication) -> Result<Self, String> {
        let (stretches, gaps) = history.stretches(wanted);
        let Some(span) = stretches.first().zip(stretches.last()).map(|(first, last)| Span::new(first.start, last.end))
        else {
            let coverage = history.coverage();
            return Err(format!(
                "no time has all values: there is {coverage}; give a longer history, or check the columns, --from and --to"
            ));
        };
        let (settings, notes) = household::simulated(configured, &history);
        Ok(Self { history, settings, publication, stretches, gaps, notes, span })
    }

    /// How many quarter-hours there are to run.
    pub fn slots(&self) -> u64 {
        self.stretches.iter().map(|stretch| QUARTER.slots_over(*stretch).count() as u64).sum()
    }

    /// `observe` is shown what wattwhen did, a day at a time.
    pub fn run(&self, mut observe: impl FnMut(&[Slot])) -> Report {
        let mut replay = Replay::new(&self.history, &self.settings, self.publication, self.span.start);
        let [mut unscheduled, mut timer, mut hindsight] = [Way::Unscheduled, Way::Timer, Way::Hindsight]
            .map(|way| Baseline::new(way, Account::new(&self.settings, self.history.step())));
        let (mut jobs, mut met, mut needed, mut end_value) = (0, 0, Kwh::ZERO, Price::ZERO);
        for &stretch in &self.stretches {
            replay.start(stretch);
            let starts = std::iter::successors(Some(stretch.start), |start| Some(*start + DAY));
            for day in starts.take_while(|start| *start < stretch.end).map(|start| self.day(start, stretch.end)) {
                unscheduled.live(&day, None);
                timer.live(&day, Some(&unscheduled));
                hindsight.live(&day, Some(&unscheduled));
                observe(&replay.live(&day));
                met += replay.count_met_jobs(&unscheduled);
                for demand in day.input.demands.iter().filter(|demand| day.opens_today(demand)) {
                    jobs += 1;
                    needed += baseline::energy_of(demand);
                }
                end_value = day.end_value;
            }
            replay.stop();
            [&mut unscheduled, &mut timer, &mut hindsight].into_iter().for_each(|way| way.account.close_step());
        }
        let finish = |way: Baseline| way.account.finish(needed, way.stored * end_value);
        let mut wattwhen = replay.account.clone().finish(needed, replay.stored() * end_value);
        wattwhen.missed_jobs = u32::saturating_sub(jobs, met);
        let ways =
            Ways { unscheduled: finish(unscheduled), timer: finish(timer), wattwhen, hindsight: finish(hindsight) };
        Report::new(self, jobs, ways, &replay)
    }

    /// The controller lists the jobs, so that all four ways have those of the daemon.
    fn day(&self, start: Time, last_end: Time) -> Day {
        let ahead = Span::new(start, last_end.min(start + HINDSIGHT_HORIZON));
        let planning = Planning {
            slot: Some(QUARTER),
            solver: Solver::Auto,
            weights: Weights::default(),
            ..self.settings.planning.clone()
        };
        let mut clerk = Controller::new(Settings { planning, ..self.settings.clone() }, Recalled::default(), start);
        clerk.assume_battery_charge(start);
        let quarters = self.history.quarters(ahead);
        // At the last day's lowest price, it never pays to buy energy only to be left with it.
        let last_day = quarters.iter().filter(|quarter| quarter.span.end + DAY > ahead.end);
        let lowest = last_day.map(|quarter| quarter.import).reduce(Price::min).unwrap_or_default();
        let worth = self.settings.battery.as_ref().map(|battery| (lowest - battery.wear) * battery.efficiency);
        Day {
            span: Span::new(start, last_end.min(start + DAY)),
            input: clerk.plan_input_for(ahead),
            quarters,
            end_value: worth.unwrap_or_default().max(Price::ZERO),
        }
    }
}
