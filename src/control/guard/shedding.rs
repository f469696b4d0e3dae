//! Ending an overload: turning down at once, and switching off in rounds when its time is up.

use chrono::TimeDelta;

use super::claim::PerLine;
use super::line::{Line, SEVERE, SLACK};
use super::{Status, Turn};
use crate::model::time::Time;
use crate::model::units::Kw;

/// Lets a motor's inrush pass.
const SEVERE_AFTER: TimeDelta = TimeDelta::seconds(2);
/// For this long after the grace time, a round sheds no more than should be enough.
const PATIENCE: TimeDelta = TimeDelta::seconds(15);
const FIRST_WAIT: TimeDelta = TimeDelta::minutes(2);
const LONGEST_WAIT: TimeDelta = TimeDelta::minutes(32);
/// What a load really drew is remembered for this many times its wait.
const MEMORY: i32 = 15;
/// The meter may fall for another cause just then, so no more than this times the expected draw is laid on one load.
const MOST_SURPRISE: f64 = 1.6;
/// A draw below this relieves nothing.
const TRIFLE: Kw = Kw(0.05);

#[derive(Clone, Copy, Debug)]
pub struct Round {
    reach: Reach,
    /// The reading that it answered.
    reading: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    /// Unprotected claims, until that should be enough.
    Enough,
    /// All unprotected claims, and protected ones until that should be enough.
    Protected,
    /// Whatever may be drawing, on any phase.
    Everything,
}

/// The terms on which a shed claim comes back.
#[derive(Clone, Copy, Debug)]
pub struct Penalty {
    at: Time,
    /// How long it must have fitted.
    wait: TimeDelta,
    drew: Drew,
}

#[derive(Clone, Copy, Debug)]
enum Drew {
    Unknown,
    /// The meter before it was shed, and the most that can have been its own.
    Awaited {
        before: PerLine<Kw>,
        most: Kw,
    },
    Seen(PerLine<Kw>),
}

impl Round {
    pub fn is_last(self) -> bool {
        self.reach == Reach::Everything
    }
}

impl Penalty {
    pub fn wait(&self, is_pressing: bool) -> TimeDelta {
        if is_pressing { FIRST_WAIT } else { self.wait }
    }

    /// What it was seen to draw on each line, while that is remembered.
    pub fn drew(&self, now: Time) -> PerLine<Kw> {
        match self.drew {
            Drew::Seen(drew) if now < self.at + self.wait * MEMORY => drew,
            _ => [Kw::ZERO; 4],
        }
    }
}

impl Turn<'_> {
    pub(super) fn relieve_overloads(&mut self) {
        self.learn_draws();
        let mut shed = Vec::new();
        for line in 0..self.guard.lines.len() {
            if self.excess(line) > SLACK {
                self.weakest_first().into_iter().for_each(|index| self.turn_down(index, line, self.excess(line)));
            }
            match self.guard.lines[line].as_ref().map(|line| line.gauge.read_at) {
                Some(None) => self.fit_estimate(line, &mut shed),
                _ => self.shed_round(line, &mut shed),
            }
        }
        shed.iter().for_each(|(index, _)| self.penalise(*index, shed.len() == 1));
    }

    fn excess(&self, line: usize) -> Kw {
        self.guard.lines[line].as_ref().map_or(Kw::ZERO, Line::excess)
    }

    /// With no meter there is no grace, and no proof that would justify cutting a protected claim.
    fn fit_estimate(&mut self, line: usize, shed: &mut Vec<(usize, Kw)>) {
        self.guard.rounds[line] = None;
        for index in self.weakest_first() {
            let relief = self.relief(index, self.claims[index].draw_when_off);
            if self.excess(line) > SLACK && relief > TRIFLE && !self.claims[index].standing.is_protected() {
                self.switch_off(index, Status::Shed);
                shed.push((index, relief));
            }
        }
    }

    /// `shed` has the claims that were switched off in this turn, with their relief.
    fn shed_round(&mut self, number: usize, shed: &mut Vec<(usize, Kw)>) {
        let last = self.guard.rounds[number].take();
        let Some(line) = self.guard.lines[number].as_ref().filter(|line| line.over.is_some()).cloned() else { return };
        let over = line.over.filter(|over| self.moment.reached(over.since + self.grace));
        let severe = line.severely_over.filter(|over| self.moment.reached(over.since + SEVERE_AFTER));
        let Some(overload) = over.or(severe) else { return };
        if last.is_some_and(|last| last.reading == line.readings || !line.is_settled()) {
            self.guard.rounds[number] = last;
            return;
        }
        let is_late = severe.is_some() || self.moment.now >= overload.since + self.grace + PATIENCE;
        let running = self.weakest_first();
        let is_of_use = |index: &usize| {
            let claim = &self.claims[*index];
            let is_seen_idle =
                claim.measured_at >= line.over.map(|over| over.since) && claim.draw - claim.draw_when_off < TRIFLE;
            !is_seen_idle
        };
        let has_unprotected = running
            .iter()
            .filter(|index| is_of_use(index))
            .any(|index| !self.claims[*index].standing.is_protected() && self.claims[*index].shares[number] > 0.0);
        // One reading may be a spike, and cuts nothing that is protected.
        let reach = match last.map(|last| last.reach) {
            _ if overload.readings < 2 => Reach::Enough,
            Some(Reach::Protected | Reach::Everything) if is_late => Reach::Everything,
            Some(_) if is_late => Reach::Protected,
            _ if has_unprotected => Reach::Enough,
            _ => Reach::Protected,
        };
        let useful: Vec<usize> = running.iter().copied().filter(is_of_use).collect();
        for index in running {
            let claim = &self.claims[index];
            let given_up: Kw = shed.iter().map(|(other, relief)| *relief * self.claims[*other].shares[number]).sum();
            let is_over = |share: f64| line.gauge.import - given_up > line.gauge.limit * share + SLACK;
            let (is_useful, is_on_line) = (useful.contains(&index), claim.shares[number] > 0.0);
            // Within the grace time a protected claim only has to end the severe overload.
            let is_needed = is_over(if over.is_none() && claim.standing.is_protected() { SEVERE } else { 1.0 });
            let goes = match (reach, claim.standing.is_protected()) {
                (Reach::Protected | Reach::Everything, false) => is_on_line || reach == Reach::Everything,
                (Reach::Everything, true) => is_useful,
                (Reach::Enough, true) => false,
                (Reach::Enough, false) | (Reach::Protected, true) => is_useful && is_on_line && is_needed,
            };
            if goes {
                shed.push((index, self.relief(index, claim.draw_when_off)));
                self.switch_off(index, Status::Shed);
            }
        }
        self.guard.rounds[number] = Some(Round { reach, reading: line.readings });
    }

    /// A claim that is shed soon after its start was itself the cause: it draws more than it says, or on one phase.
    fn penalise(&mut self, index: usize, is_alone: bool) {
        let (now, claim, before) = (self.moment.now, &self.claims[index], self.imports());
        let account = &mut self.guard.accounts[index];
        let was_cause = account.started_at.is_some_and(|at| now < at + self.grace + FIRST_WAIT);
        let wait = account.penalty.filter(|_| was_cause).map_or(FIRST_WAIT, |last| (last.wait * 2).min(LONGEST_WAIT));
        let most = if claim.measured_at.is_some() { claim.draw } else { claim.draw * MOST_SURPRISE };
        let drew = if was_cause && is_alone { Drew::Awaited { before, most } } else { Drew::Unknown };
        (account.penalty, account.fits) = (Some(Penalty { at: now, wait, drew }), Default::default());
    }

    fn learn_draws(&mut self) {
        let (after, is_settled) = (self.imports(), self.lines().all(|(_, line)| line.is_settled()));
        for penalty in self.guard.accounts.iter_mut().filter_map(|account| account.penalty.as_mut()) {
            if let Drew::Awaited { before, most } = penalty.drew
                && is_settled
            {
                penalty.drew = Drew::Seen(std::array::from_fn(|line| (before[line] - after[line]).min(most)));
            }
        }
    }

    fn imports(&self) -> PerLine<Kw> {
        self.guard.lines.each_ref().map(|line| line.as_ref().map_or(Kw::ZERO, |line| line.gauge.import))
    }
}
