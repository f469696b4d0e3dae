//! The fuse guard: throttling and shedding by what the meter really shows, in total and on each phase.

use chrono::TimeDelta;

use super::appliance::Appliance;
use super::budget::{SLACK, pecking_order};
use super::decision::{Decision, Standing, Why};
use super::house::House;
use super::moment::{Moment, Streak};
use super::settings::Fuse;
use crate::model::time::Time;
use crate::model::units::{Amps, Kw};

const SEVERE: f64 = 1.25;
/// Lets a motor's inrush pass.
const SEVERE_AFTER: TimeDelta = TimeDelta::seconds(2);
/// A shed load comes back once it has fitted, with this share of the limit to spare, for `RESTORE_AFTER`.
const RESTORE_MARGIN: f64 = 0.02;
const RESTORE_AFTER: TimeDelta = TimeDelta::minutes(2);
const RAISE_AFTER: TimeDelta = TimeDelta::seconds(30);
/// For this long after a command, a meter may show the load either before or after it.
const METER_LAG: TimeDelta = TimeDelta::seconds(5);
/// A load above this is taken to use three phases.
const ONE_PHASE_MOST: Kw = Kw(3.7);

/// The whole connection, or one phase of it.
#[derive(Clone, Copy, Debug)]
struct Line {
    phase: Option<usize>,
    limit: Kw,
    measured: Kw,
    /// The part of `measured` that the daemon does not control.
    other: Kw,
    read_at: Time,
}

#[derive(Clone, Copy, Debug, Default)]
struct Watch {
    fits: Streak,
    throttled_at: Option<Time>,
    /// The draw before the last command, and when that was.
    before: Option<(Kw, Time)>,
}

#[derive(Debug, Default)]
pub struct Guard {
    lines: [Option<Line>; 4],
    watches: Vec<Watch>,
    over: Streak,
    severely_over: Streak,
}

/// What the battery adds to the picture.
#[derive(Clone, Copy, Debug, Default)]
pub struct BatteryPart {
    /// Charging that was ordered, and is the first thing to give way.
    pub charging: Kw,
    /// How much more it would give by itself if a load started.
    pub spare: Kw,
}

impl Guard {
    /// Cuts `wishes` down to what the fuse allows. Returns the room that is left, where it is measured.
    pub fn restrain(
        &mut self,
        appliances: &[Appliance],
        wishes: &mut [Decision],
        (house, battery): (&House, BatteryPart),
        fuse: Fuse,
        moment: &Moment,
    ) -> Option<Kw> {
        self.watches.resize(appliances.len(), Watch::default());
        self.read(appliances, house, battery, fuse, moment.now);
        let mut books = Books::new(self.lines.iter().flatten().copied().collect());
        if books.lines.is_empty() {
            (self.over, self.severely_over) = Default::default();
            return None;
        }
        let order = pecking_order(appliances, wishes, moment.now);
        for (appliance, wish) in appliances.iter().zip(&*wishes) {
            if appliance.relay.is_stuck_on() && wish.on == Some(false) {
                books.take(appliance, appliance.draw());
            }
        }
        let (over, severe) = self.judge(appliances, wishes, &order, &books, fuse, moment);
        let mut making_room = false;
        for &(index, standing) in &order {
            let (appliance, wish) = (&appliances[index], &mut wishes[index]);
            let claim = claim(appliance, wish);
            let admitted = match standing {
                Standing::Untouchable => true,
                _ if !appliance.is_running() => self.admits(index, appliance, claim, &books, battery, moment),
                _ if claim <= Kw::ZERO || appliance.relay.is_stuck_on() => true,
                _ if over => claim <= books.room(appliance, 1.0),
                _ if standing.is_protected() => !severe || claim <= books.room(appliance, SEVERE),
                _ => !(severe || making_room) || claim <= books.room(appliance, 1.0) + battery.spare,
            };
            if admitted {
                making_room |= !appliance.is_running() && standing != Standing::Untouchable;
                books.take(appliance, claim);
            } else {
                let shed = appliance.is_running() && !making_room || appliance.decision.why == Why::Shed;
                *wish = Decision::off(if shed { Why::Shed } else { Why::NoRoom(None) });
            }
        }
        for &(index, _) in &order {
            self.throttle(index, &appliances[index], &mut wishes[index], &mut books, battery, moment);
        }
        self.note_commands(appliances, wishes, moment.now);
        Some(books.room_for_battery())
    }

    fn read(&mut self, appliances: &[Appliance], house: &House, battery: BatteryPart, fuse: Fuse, now: Time) {
        let phases = house.phases.iter().filter(|phase| phase.get().is_some()).count().max(1);
        let on_phase = |amps: Amps| fuse.mains.power(amps);
        let phase_limit = fuse.phase_limit.map(on_phase).or(fuse.import_limit.map(|limit| limit / phases as f64));
        for (slot, phase) in [None, Some(0), Some(1), Some(2)].into_iter().enumerate() {
            let (limit, measured, read_at) = match phase.map(|phase| house.phases[phase]) {
                None => (fuse.import_limit, house.grid.get(), house.grid.taken_at()),
                Some(current) => (phase_limit, current.get().map(on_phase), current.taken_at()),
            };
            let known = self.lines[slot];
            self.lines[slot] = limit.zip(measured).zip(read_at).map(|((limit, measured), read_at)| {
                let mut line = Line { phase, limit, measured, other: Kw::ZERO, read_at };
                line.other = match known {
                    Some(known) if (known.read_at, known.measured) == (read_at, measured) => known.other,
                    _ => self.uncontrolled(line, known, appliances, battery, now),
                };
                line
            });
        }
    }

    /// Just after a command the reading is ambiguous, and the likelier meaning is that the rest of the house is as it was.
    fn uncontrolled(
        &self,
        line: Line,
        known: Option<Line>,
        appliances: &[Appliance],
        battery: BatteryPart,
        now: Time,
    ) -> Kw {
        let rest = line.measured - battery.charging * line.battery_share();
        let (mut least, mut most) = (rest, rest);
        for (appliance, watch) in appliances.iter().zip(&self.watches) {
            let draw = appliance.draw();
            let before = watch.before.filter(|(_, at)| now < *at + METER_LAG).map_or(draw, |(before, _)| before);
            least -= draw.max(before) * line.share(appliance);
            most -= draw.min(before) * line.share(appliance);
        }
        known.map_or(most, |known| known.other.max(least).min(most))
    }

    /// Whether an overload, and a severe one, that throttling cannot cure has lasted long enough to open relays.
    fn judge(
        &mut self,
        appliances: &[Appliance],
        wishes: &[Decision],
        order: &[(usize, Standing)],
        books: &Books,
        fuse: Fuse,
        moment: &Moment,
    ) -> (bool, bool) {
        let mut books = books.clone();
        for &(index, standing) in order {
            if appliances[index].is_running() || standing == Standing::Untouchable {
                books.take(&appliances[index], claim(&appliances[index], &wishes[index]));
            }
        }
        let over = self.over.note(books.is_over(1.0), moment.now).lasted(moment, fuse.grace);
        (over, self.severely_over.note(books.is_over(SEVERE), moment.now).lasted(moment, SEVERE_AFTER))
    }

    fn admits(
        &mut self,
        index: usize,
        appliance: &Appliance,
        claim: Kw,
        books: &Books,
        battery: BatteryPart,
        moment: &Moment,
    ) -> bool {
        let was_shed = appliance.decision.why == Why::Shed;
        let share_of_limit = if was_shed { 1.0 - RESTORE_MARGIN } else { 1.0 };
        // A paused cycle claims what it will draw at worst, as it may resume with its heater.
        let claim = if was_shed && appliance.least_power().is_none() { claim.max(appliance.load.power) } else { claim };
        let fits = claim <= books.room(appliance, share_of_limit) + battery.spare;
        let patience = if was_shed { RESTORE_AFTER } else { TimeDelta::zero() };
        let admitted = self.watches[index].fits.note(fits, moment.now).lasted(moment, patience);
        self.watches[index].fits.note(fits && !admitted, moment.now);
        admitted
    }

    /// Gives a charger what is left: less at once, and more only after a while.
    fn throttle(
        &mut self,
        index: usize,
        appliance: &Appliance,
        wish: &mut Decision,
        books: &mut Books,
        battery: BatteryPart,
        moment: &Moment,
    ) {
        let Some(least) = appliance.least_power().filter(|_| wish.runs()) else { return };
        let claimed = claim(appliance, wish);
        let allowed = appliance.settable(claimed + books.room(appliance, 1.0) + battery.spare).max(least);
        let present = if appliance.is_running() { appliance.decision.power.max(least) } else { least };
        let watch = &mut self.watches[index];
        let resting = watch.throttled_at.is_some_and(|at| !moment.reached(at + RAISE_AFTER));
        // A charger's own reading can trail the meter's, which would make the car look like someone else's load.
        let confirmed = books.lines.iter().any(|line| line.measured > line.limit) || books.has_starter;
        let ceiling = match allowed < present {
            true if confirmed => allowed,
            false if !resting => allowed,
            _ => present,
        };
        if ceiling < wish.power {
            wish.power = ceiling;
            if ceiling != present {
                watch.throttled_at = Some(moment.now);
            }
        }
        books.take(appliance, (wish.power - claimed).max(Kw::ZERO));
    }

    fn note_commands(&mut self, appliances: &[Appliance], wishes: &[Decision], now: Time) {
        for ((appliance, wish), watch) in appliances.iter().zip(wishes).zip(&mut self.watches) {
            let new_current = appliance.least_power().is_some() && wish.power != appliance.decision.power;
            if wish.runs() != appliance.decision.runs() || new_current {
                watch.before = Some((appliance.draw(), now));
            }
        }
    }
}

/// The least that a load takes if it runs.
fn claim(appliance: &Appliance, wish: &Decision) -> Kw {
    let least = appliance.least_power().unwrap_or(wish.power);
    match wish.on {
        None => appliance.draw(),
        // What it has yet to begin drawing must stay free for it.
        _ if !appliance.is_running() || !appliance.is_powered() => least,
        _ if appliance.least_power().is_some() => least.min(appliance.draw()),
        _ => appliance.draw(),
    }
}

impl Line {
    /// The part of a load's power that flows here. A load on an unknown phase may be on any.
    fn share(&self, appliance: &Appliance) -> f64 {
        let load = &appliance.load;
        let three_phase = load.car().map_or(load.power > ONE_PHASE_MOST, |car| car.supply.phases == 3);
        match (self.phase, load.phase) {
            (None, _) => 1.0,
            (Some(line), Some(phase)) => f64::from(u8::from(line == phase)),
            (Some(_), None) if three_phase => 1.0 / 3.0,
            (Some(_), None) => 1.0,
        }
    }

    fn battery_share(&self) -> f64 {
        if self.phase.is_some() { 1.0 / 3.0 } else { 1.0 }
    }
}

/// The lines, with each granted load added to their `other`.
#[derive(Clone, Debug)]
struct Books {
    lines: Vec<Line>,
    has_starter: bool,
}

impl Books {
    fn new(lines: Vec<Line>) -> Self {
        Self { lines, has_starter: false }
    }

    fn take(&mut self, appliance: &Appliance, power: Kw) {
        self.has_starter |= !appliance.is_running() && appliance.decision.on.is_some();
        self.lines.iter_mut().for_each(|line| line.other += power * line.share(appliance));
    }

    fn room(&self, appliance: &Appliance, share_of_limit: f64) -> Kw {
        self.least_room(share_of_limit, |line| line.share(appliance)) + SLACK
    }

    fn room_for_battery(&self) -> Kw {
        self.least_room(1.0, Line::battery_share)
    }

    fn least_room(&self, share_of_limit: f64, share: impl Fn(&Line) -> f64) -> Kw {
        let touched = self.lines.iter().filter(|line| share(line) > 0.0);
        touched.map(|line| (line.limit * share_of_limit - line.other) / share(line)).fold(Kw(f64::INFINITY), Kw::min)
    }

    fn is_over(&self, share_of_limit: f64) -> bool {
        self.lines.iter().any(|line| line.other.min(line.measured) > line.limit * share_of_limit + SLACK)
    }
}
