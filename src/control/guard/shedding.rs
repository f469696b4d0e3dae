//! Ending an overload: turning down at once, and switching off in rounds when its time is up.

use chrono::TimeDelta;

use super::claim::{Claim, PerLine};
use super::line::{Line, RAMP_UP, SEVERE, SLACK};
use super::{Status, Turn};
use crate::model::time::Time;
use crate::model::units::Kw;

/// Lets a motor's inrush pass.
const SEVERE_AFTER: TimeDelta = TimeDelta::seconds(2);
/// For this long after the grace time, a round sheds no more than should be enough.
const PATIENCE: TimeDelta = TimeDelta::seconds(15);
/// Until these times, counted from the first reading and from the end of the grace time, a meter that has not yet
/// followed an earlier round may only be late.
const SEVERE_LAST_CALL: TimeDelta = TimeDelta::milliseconds(7500);
const LAST_CALL: TimeDelta = TimeDelta::seconds(30);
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
    /// What the meter should fall to.
    predicted: Kw,
    is_last_call: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    /// Unprotected claims, until that should be enough.
    Enough,
    /// All unprotected claims, and protected ones until that should be enough.
    Protected,
    /// Whatever may be drawing.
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
    /// The meter before it was shed, and how much of its fall can have been this claim's.
    Awaited {
        before: PerLine<Kw>,
        least: Kw,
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

    pub fn is_served(&self, now: Time) -> bool {
        now >= self.at + self.wait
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
        shed.iter().for_each(|(index, relief)| self.penalise(*index, *relief, shed.len() == 1));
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
        let is_last_call = severe
            .is_some_and(|it| it.readings >= 3 && self.moment.reached(it.since + SEVERE_LAST_CALL))
            || over.is_some_and(|it| self.moment.reached(it.since + self.grace + LAST_CALL));
        let is_answered = |last: Round| last.reading != line.readings && line.is_settled();
        if last.is_some_and(|last| !is_answered(last) && last.is_last_call == is_last_call) {
            self.guard.rounds[number] = last;
            return;
        }
        let is_late = severe.is_some() || self.moment.now >= overload.since + self.grace + PATIENCE;
        let on_line: Vec<usize> =
            self.weakest_first().into_iter().filter(|it| self.claims[*it].shares[number] > 0.0).collect();
        let may_draw = |claim: &Claim| {
            claim.measured_at < line.over.map(|it| it.since) || claim.draw - claim.draw_when_off >= TRIFLE
        };
        let has_unprotected =
            on_line.iter().any(|it| !self.claims[*it].standing.is_protected() && may_draw(&self.claims[*it]));
        let is_spent = |last: Round| last.is_last_call && last.reach > Reach::Enough && line.awaited() <= SLACK;
        let reach = match last {
            // One reading may be a spike, and cuts nothing that is protected.
            _ if overload.readings < 2 => Reach::Enough,
            Some(last) if is_last_call && is_spent(last) => Reach::Everything,
            Some(_) if is_late => Reach::Protected,
            _ if has_unprotected => Reach::Enough,
            _ => Reach::Protected,
        };
        let hoped_for = match last {
            Some(last) if !is_last_call => last.predicted.min(line.gauge.import),
            _ => line.relieved_import(),
        };
        let given_up = |shed: &[(usize, Kw)]| {
            shed.iter().map(|(it, relief)| *relief * self.claims[*it].shares[number]).sum::<Kw>()
        };
        let before_this_line = given_up(shed);
        // The first round waits for the meter if the chargers that were just turned down should be enough.
        let is_relieved = last.is_none() && line.excess() <= SLACK;
        let unrelieved = if is_relieved { hoped_for } else { line.gauge.import - before_this_line.max(line.awaited()) };
        let mut chosen = Vec::new();
        for index in on_line {
            let claim = &self.claims[index];
            let is_over = |import: Kw, share: f64| import - given_up(&chosen) > line.gauge.limit * share + SLACK;
            let goes = match (reach, claim.standing.is_protected()) {
                (Reach::Enough, false) => may_draw(claim) && is_over(unrelieved, 1.0),
                (Reach::Enough, true) => false,
                (_, false) => true,
                // Within the grace time a protected claim only has to end the severe overload.
                (Reach::Protected, true) => {
                    may_draw(claim) && is_over(hoped_for, if over.is_some() { 1.0 } else { SEVERE })
                }
                (Reach::Everything, true) => may_draw(claim),
            };
            chosen.extend(goes.then(|| (index, self.relief(index, claim.draw_when_off))));
        }
        let predicted = hoped_for - given_up(&chosen);
        chosen.iter().for_each(|(index, _)| self.switch_off(*index, Status::Shed));
        shed.extend(chosen);
        self.guard.rounds[number] = Some(Round { reach, reading: line.readings, predicted, is_last_call });
    }

    /// A claim that is shed soon after its start was itself the cause: it draws more than it says, or on one phase.
    fn penalise(&mut self, index: usize, relief: Kw, is_alone: bool) {
        let (now, claim, mut before) = (self.moment.now, &self.claims[index], self.imports());
        // What chargers are giving up just now was not this claim's.
        for (number, line) in self.lines() {
            before[number] = before[number].min(line.relieved_import() + relief * claim.shares[number]);
        }
        let over_since = self.lines().filter_map(|(_, line)| line.over).map(|over| over.since).min();
        let account = &mut self.guard.accounts[index];
        let was_cause = account.started_at.is_some_and(|at| now < at + claim.lag + self.grace + FIRST_WAIT);
        let wait = account.penalty.filter(|_| was_cause).map_or(FIRST_WAIT, |last| (last.wait * 2).min(LONGEST_WAIT));
        let most = if claim.measured_at.is_some() { claim.draw } else { claim.draw * MOST_SURPRISE };
        let measured = claim.measured_at.map(|_| claim.on_lines(claim.draw));
        // What came on top of a load that already ran says nothing about its draw.
        let began_with_it = account.started_at.zip(over_since).is_none_or(|(start, over)| over < start + RAMP_UP);
        let drew = match measured {
            _ if !was_cause => Drew::Unknown,
            // The house changes too much while a slow device stops, so the meter does not tell what it drew.
            _ if is_alone && began_with_it && !claim.is_slow() => {
                Drew::Awaited { before, least: measured.unwrap_or_default()[0], most }
            }
            _ => measured.map_or(Drew::Unknown, Drew::Seen),
        };
        (account.penalty, account.fits) = (Some(Penalty { at: now, wait, drew }), Default::default());
    }

    fn learn_draws(&mut self) {
        let (after, is_settled) = (self.imports(), self.lines().all(|(_, line)| line.is_settled()));
        for penalty in self.guard.accounts.iter_mut().filter_map(|account| account.penalty.as_mut()) {
            if let Drew::Awaited { before, least, most } = penalty.drew
                && is_settled
            {
                let mut drew: PerLine<Kw> = std::array::from_fn(|line| (before[line] - after[line]).min(most));
                drew[0] = drew[0].max(least);
                penalty.drew = Drew::Seen(drew);
            }
        }
    }

    fn imports(&self) -> PerLine<Kw> {
        self.guard.lines.each_ref().map(|line| line.as_ref().map_or(Kw::ZERO, |line| line.gauge.import))
    }
}
