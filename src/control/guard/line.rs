//! The whole connection, or one phase: what its meter shows, and the steps that it does not show yet.

use chrono::TimeDelta;

use crate::control::moment::Moment;
use crate::model::time::Time;
use crate::model::units::Kw;

/// A charger's whole amps exceed its rating by up to this, and meters are no finer.
pub const SLACK: Kw = Kw(0.05);
pub const SEVERE: f64 = 1.25;
/// A reading this near to what was expected shows that the steps have been carried out.
const AS_EXPECTED: Kw = Kw(0.15);
/// A car takes this long to reach its current, and its room is kept for it meanwhile.
pub const RAMP_UP: TimeDelta = TimeDelta::minutes(1);
/// Some meters send each reading on two topics.
const SAME_READING: TimeDelta = TimeDelta::milliseconds(500);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gauge {
    pub limit: Kw,
    pub import: Kw,
    /// None where no meter works, and the import is the forecast plus what the loads should draw.
    pub read_at: Option<Time>,
}

/// An unbroken run of readings over a threshold.
#[derive(Clone, Copy, Debug)]
pub struct Overload {
    pub since: Time,
    pub readings: u32,
    counted_at: Time,
}

#[derive(Clone, Copy, Debug)]
struct UnseenStep {
    change: Kw,
    /// It shows by then, or never.
    settled_at: Time,
}

#[derive(Clone, Debug)]
pub struct Line {
    pub gauge: Gauge,
    /// What the meter should show once the unseen steps have been carried out.
    expected: Kw,
    unseen: Vec<UnseenStep>,
    /// What slow devices have been told to give up, the soonest first. It is no part of `expected`.
    awaited: Vec<UnseenStep>,
    pub over: Option<Overload>,
    pub severely_over: Option<Overload>,
    /// Counts the readings.
    pub readings: u64,
}

impl Line {
    pub fn new(gauge: Gauge, now: Time) -> Self {
        let (unseen, awaited, over, severely_over) = Default::default();
        let mut line = Self { gauge, expected: gauge.import, unseen, awaited, over, severely_over, readings: 0 };
        line.count_reading(now);
        line
    }

    /// A reading just after a step may or may not show it. Of all that it can mean, the one is taken that is nearest
    /// to what was expected.
    pub fn read(&mut self, gauge: Gauge, moment: &Moment) {
        let before = self.prompt_import();
        let is_new = std::mem::replace(&mut self.gauge, gauge) != gauge || gauge.read_at.is_none();
        if is_new {
            self.count_reading(moment.now);
        }
        let may_come = |step: &UnseenStep| {
            gauge.read_at.map_or_else(|| !moment.reached(step.settled_at), |at| at < step.settled_at)
        };
        self.unseen.retain(may_come);
        let unseen = |part: fn(Kw, Kw) -> Kw| self.unseen.iter().map(|step| part(step.change, Kw::ZERO)).sum::<Kw>();
        self.expected = self.expected.max(gauge.import + unseen(Kw::min)).min(gauge.import + unseen(Kw::max));
        if is_new && (self.expected - gauge.import).abs() < AS_EXPECTED {
            (self.expected, self.unseen) = (gauge.import, Vec::new());
        }
        // Any fall that nothing else explains may be a slow device's, which then has that much less to give.
        let mut fall = Some(before - self.prompt_import()).filter(|fall| *fall > AS_EXPECTED).unwrap_or_default();
        for step in &mut self.awaited {
            let shown = fall.min(-step.change);
            (step.change, fall) = (step.change + shown, fall - shown);
        }
        self.awaited.retain(|step| step.change < -SLACK && may_come(step));
    }

    /// A slow device has been told to give up `relief`.
    pub fn await_relief(&mut self, relief: Kw, settled_at: Time) {
        let position = self.awaited.partition_point(|step| step.settled_at <= settled_at);
        self.awaited.insert(position, UnseenStep { change: -relief, settled_at });
    }

    /// A slow device may be on another phase, so no more is awaited here than `whole` has yet to show.
    pub fn await_no_more_than(&mut self, whole: &Self) {
        for step in &mut self.awaited {
            let same = whole.awaited.iter().filter(|other| other.settled_at == step.settled_at);
            step.change = step.change.max(same.map(|other| other.change).sum());
        }
    }

    /// What slow devices have yet to give up.
    pub fn awaited(&self) -> Kw {
        self.awaited.iter().map(|step| -step.change).sum()
    }

    pub fn note_step(&mut self, change: Kw, settles_in: TimeDelta, now: Time) {
        if change != Kw::ZERO {
            let settled_at = now + if change > Kw::ZERO { settles_in.max(RAMP_UP) } else { settles_in };
            self.unseen.push(UnseenStep { change, settled_at });
            self.expected += change;
        }
    }

    /// What may still start under `share` of the limit, once slow devices have given way.
    pub fn room(&self, share: f64) -> Kw {
        self.gauge.limit * share - self.expected + self.awaited()
    }

    /// What is over the limit, and is not already being given up.
    pub fn excess(&self) -> Kw {
        self.prompt_import() - self.awaited() - self.gauge.limit
    }

    /// What the meter should fall to by what is already being given up.
    pub fn relieved_import(&self) -> Kw {
        self.gauge.limit + self.excess()
    }

    /// The meter has had its chance to show all that prompt devices gave up.
    pub fn is_settled(&self) -> bool {
        self.unseen.iter().all(|step| step.change > Kw::ZERO)
    }

    /// What the meter should fall to within seconds.
    fn prompt_import(&self) -> Kw {
        self.expected.min(self.gauge.import)
    }

    fn count_reading(&mut self, now: Time) {
        self.readings += 1;
        for (overload, share) in [(&mut self.over, 1.0), (&mut self.severely_over, SEVERE)] {
            let is_over = self.gauge.read_at.is_some() && self.gauge.import > self.gauge.limit * share + SLACK;
            *overload = is_over.then_some(match *overload {
                None => Overload { since: now, readings: 1, counted_at: now },
                Some(known) if now < known.counted_at + SAME_READING => known,
                Some(known) => Overload { readings: known.readings.saturating_add(1), counted_at: now, ..known },
            });
        }
    }
}
