//! The fuse guard.
//!
//! Invariant: while anything that still obeys could give way, import is never over a limit for longer than the grace
//! time plus a minute, and never over 125 % of it for longer than three readings or ten seconds.
//!
//! Room is the limit less what the meter shows. The guard takes a step, looks at the meter, and takes the next. What
//! a claim says it draws only chooses the step, so one that lies cannot blind the guard.
//!
//! What a slow device has been told to give up is awaited: nothing starts on that room before the meter shows it, and
//! no protected claim is cut for an excess that it would end.

mod admission;
mod claim;
mod line;
mod shedding;

use chrono::TimeDelta;

pub use claim::{Claim, Grant, PerLine, Standing, Steps};
pub use line::Gauge;

use super::moment::{Moment, Streak};
use crate::model::time::Time;
use crate::model::units::Kw;
use line::Line;
use shedding::{Penalty, Round};

#[derive(Debug, Default)]
pub struct Guard {
    lines: PerLine<Option<Line>>,
    /// The last round of shedding on each line that is still overloaded.
    rounds: PerLine<Option<Round>>,
    accounts: Vec<Account>,
}

/// What the guard remembers of one claim.
#[derive(Clone, Copy, Debug, Default)]
struct Account {
    status: Status,
    started_at: Option<Time>,
    changed_at: Option<Time>,
    turned_down_at: Option<Time>,
    penalty: Option<Penalty>,
    fits: Streak,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Status {
    #[default]
    Off,
    Running(Kw),
    Refused,
    Shed,
}

/// One look at the claims and the meter.
struct Turn<'a> {
    guard: &'a mut Guard,
    claims: &'a [Claim],
    /// Positions in `claims`, the strongest first.
    order: Vec<usize>,
    /// How much more a battery on its own logic would give if something started, less the room that is kept for
    /// claims that await it.
    cover: PerLine<Kw>,
    grace: TimeDelta,
    moment: &'a Moment,
}

impl Guard {
    /// The claims must come in the same order each time.
    pub fn grant(
        &mut self,
        claims: &[Claim],
        gauges: PerLine<Option<Gauge>>,
        cover: PerLine<Kw>,
        grace: TimeDelta,
        moment: &Moment,
    ) -> Vec<Grant> {
        self.accounts.resize(claims.len(), Account::default());
        for (line, gauge) in self.lines.iter_mut().zip(gauges) {
            match (line.as_mut(), gauge) {
                (Some(line), Some(gauge)) => line.read(gauge, moment),
                _ => *line = gauge.map(|gauge| Line::new(gauge, moment.now)),
            }
        }
        if let [Some(whole), phases @ ..] = &mut self.lines {
            phases.iter_mut().flatten().for_each(|phase| phase.await_no_more_than(whole));
        }
        let mut turn = Turn { guard: self, claims, order: Vec::new(), cover, grace, moment };
        (0..claims.len()).for_each(|index| turn.follow_wish(index));
        turn.order = (0..claims.len()).filter(|index| claims[*index].wish.is_some()).collect();
        let is_running = |index: usize| matches!(turn.guard.accounts[index].status, Status::Running(_));
        turn.order.sort_by_key(|index| claims[*index].precedence(is_running(*index)));
        turn.relieve_overloads();
        turn.admit_and_raise();
        let grant = |(account, claim): (&Account, &Claim)| match account.status {
            Status::Running(power) => Grant::Run(power),
            _ if claim.wish.is_none() => Grant::Unasked,
            Status::Shed => Grant::Shed,
            Status::Off | Status::Refused => Grant::NoRoom,
        };
        self.accounts.iter().zip(claims).map(grant).collect()
    }

    /// The meter shows more than a limit.
    pub fn is_overloaded(&self) -> bool {
        self.lines.iter().flatten().any(|line| line.over.is_some())
    }

    /// Loads have been told to give way, and the meter is not yet content.
    pub fn is_shedding(&self) -> bool {
        self.rounds.iter().any(Option::is_some)
    }

    /// All that could give way has been told to, and the meter is still not content.
    pub fn is_powerless(&self) -> bool {
        self.rounds.iter().flatten().any(|round| round.is_last())
    }

    /// For new settings. `positions` has, for each claim to come, its position so far.
    pub fn rearrange(&mut self, positions: impl Iterator<Item = Option<usize>>) {
        self.accounts =
            positions.map(|index| index.and_then(|it| self.accounts.get(it).copied()).unwrap_or_default()).collect();
    }
}

impl Turn<'_> {
    /// Takes the steps that need no room.
    fn follow_wish(&mut self, index: usize) {
        let (claim, account) = (&self.claims[index], &mut self.guard.accounts[index]);
        match (account.status, claim.wish) {
            (Status::Running(_), None) => self.switch_off(index, Status::Off),
            (Status::Refused, None) => account.status = Status::Off,
            (Status::Shed, None) if account.penalty.is_none_or(|it| it.is_served(self.moment.now)) => {
                account.status = Status::Off
            }
            // What does not answer holds no room.
            (Status::Running(_), _) if !claim.answers && !claim.is_on && !claim.may_be_starting => {
                account.status = Status::Off
            }
            (Status::Running(_), Some(wish)) if claim.steps.is_none() => account.status = Status::Running(wish),
            (Status::Running(power), Some(wish)) if wish < power => self.set_power(index, wish),
            // A person switched it on, or it ran before a restart.
            (Status::Off, Some(wish)) if claim.is_on => {
                account.status =
                    Status::Running(claim.steps.map_or(wish, |steps| steps.within(claim.draw + line::SLACK).min(wish)));
            }
            _ => {}
        }
    }

    fn granted(&self, index: usize) -> Option<Kw> {
        if let Status::Running(power) = self.guard.accounts[index].status { Some(power) } else { None }
    }

    /// What it draws once its last command has been carried out.
    fn level(&self, index: usize) -> Kw {
        let claim = &self.claims[index];
        match (self.granted(index), claim.steps) {
            (Some(power), Some(_)) if claim.measured_at > self.guard.accounts[index].changed_at => {
                power.min(claim.draw)
            }
            (Some(power), Some(_)) => power,
            // It has yet to start.
            (Some(power), None) if !claim.is_on => power,
            // It has yet to show what it draws.
            (Some(power), None) if claim.is_slow() && claim.measured_at <= self.guard.accounts[index].changed_at => {
                power
            }
            _ => claim.draw,
        }
    }

    /// What the meter should fall by if it were set to `power`.
    fn relief(&self, index: usize, power: Kw) -> Kw {
        if self.claims[index].answers { (self.level(index) - power).max(Kw::ZERO) } else { Kw::ZERO }
    }

    fn switch_off(&mut self, index: usize, status: Status) {
        self.note_step(index, -self.relief(index, self.claims[index].draw_when_off));
        self.guard.accounts[index].status = status;
    }

    fn set_power(&mut self, index: usize, power: Kw) {
        let before = self.granted(index).unwrap_or_default();
        self.note_step(index, if power > before { power - before } else { -self.relief(index, power) });
        self.guard.accounts[index].status = Status::Running(power);
    }

    fn note_step(&mut self, index: usize, change: Kw) {
        let claim = &self.claims[index];
        for (line, change) in self.guard.lines.iter_mut().zip(claim.on_lines(change)) {
            match line {
                Some(line) if claim.is_slow() && change < Kw::ZERO => {
                    line.await_relief(-change, self.moment.now + claim.settles_in)
                }
                Some(line) => line.note_step(change, claim.settles_in, self.moment.now),
                None => {}
            }
        }
        self.guard.accounts[index].changed_at = Some(self.moment.now);
    }

    /// Turns a running claim down by `wanted` on `line`, as far as it can go.
    fn turn_down(&mut self, index: usize, line: usize, wanted: Kw) {
        let claim = &self.claims[index];
        let Some((steps, power)) = claim.steps.zip(self.granted(index)).filter(|_| claim.shares[line] > 0.0) else {
            return;
        };
        let lower = steps.within(self.level(index) - (wanted - line::SLACK) / claim.shares[line]);
        if wanted > line::SLACK && lower < power {
            self.set_power(index, lower);
            self.guard.accounts[index].turned_down_at = Some(self.moment.now);
        }
    }

    fn lines(&self) -> impl Iterator<Item = (usize, &Line)> {
        self.guard.lines.iter().enumerate().filter_map(|(index, line)| Some((index, line.as_ref()?)))
    }

    /// The running claims, the first to give way first.
    fn weakest_first(&self) -> Vec<usize> {
        self.order.iter().rev().copied().filter(|index| self.granted(*index).is_some()).collect()
    }
}
