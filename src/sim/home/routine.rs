//! What people do each day: a stretch in which a fixed load runs, a machine stands loaded, or the car is at home.
//! Hot water is drawn at both ends of the day.

use chrono::{Datelike, NaiveDate, NaiveTime};
use chrono_tz::Tz;

use crate::model::calendar::{Window, local_date, resolve};
use crate::model::load::{Load, LoadKind, WeeklyTimes};
use crate::model::time::{Span, Time};

const MORNING: NaiveTime = on_the_hour(7);
const WASHING_HOURS: Window = Window { start: MORNING, end: on_the_hour(20) };
pub const CAR_AT_HOME: Window = Window { start: on_the_hour(18), end: MORNING };

const fn on_the_hour(hour: u32) -> NaiveTime {
    match NaiveTime::from_hms_opt(hour, 0, 0) {
        Some(time) => time,
        None => NaiveTime::MIN,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    Begin,
    End,
}

#[derive(Clone, Debug)]
pub struct Routine {
    zone: Tz,
    stretch: Span,
    begun: bool,
}

impl Routine {
    /// A stretch that is under way at `now` begins at once.
    pub fn of(load: &Load, zone: Tz, now: Time) -> Option<Self> {
        let stretch = stretch_ending_after(load, zone, now)?;
        Some(Self { zone, stretch, begun: load.tank().is_some() && stretch.contains(now) })
    }

    pub fn next_turn(&self) -> Time {
        if self.begun { self.stretch.end } else { self.stretch.start }
    }

    pub fn turn_due(&mut self, load: &Load, now: Time) -> Option<Turn> {
        if self.next_turn() > now {
            return None;
        }
        if self.begun {
            // Whatever has one stretch has another within a week.
            self.stretch = stretch_ending_after(load, self.zone, now)?;
        }
        self.begun = !self.begun;
        Some(if self.begun { Turn::Begin } else { Turn::End })
    }
}

fn stretch_ending_after(load: &Load, zone: Tz, now: Time) -> Option<Span> {
    let yesterday = local_date(zone, now).pred_opt()?;
    yesterday.iter_days().take(10).flat_map(|date| stretches_on(load, zone, date)).find(|stretch| stretch.end > now)
}

fn stretches_on(load: &Load, zone: Tz, date: NaiveDate) -> Vec<Span> {
    let open = |windows: &[Window]| -> Vec<Span> {
        windows.iter().filter(|_| load.days.includes(date)).map(|window| window.on(zone, date)).collect()
    };
    match &load.kind {
        LoadKind::Interruptible { .. } => Vec::new(),
        LoadKind::Tank(_) => vec![WASHING_HOURS.on(zone, date)],
        LoadKind::Fixed { run } => open(&load.windows).iter().map(|span| Span::starting(span.start, *run)).collect(),
        LoadKind::Car(car) if !car.departures.is_empty() => {
            let arrivals = open(&[*load.windows.last().unwrap_or(&CAR_AT_HOME)]);
            let stay =
                |arrival: &Span| Some(Span::new(arrival.start, departure_after(&car.departures, zone, arrival.start)?));
            arrivals.iter().filter_map(stay).collect()
        }
        LoadKind::Cycle(_) | LoadKind::Car(_) => open(&load.windows),
    }
}

fn departure_after(departures: &WeeklyTimes, zone: Tz, arrival: Time) -> Option<Time> {
    let days = local_date(zone, arrival).iter_days().take(8);
    days.filter_map(|date| Some(resolve(zone, date.and_time(departures.on(date.weekday())?))))
        .find(|time| *time > arrival)
}
