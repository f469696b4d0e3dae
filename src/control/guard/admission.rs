//! Starting and turning up where there is room, or where weaker claims can make it.

use chrono::TimeDelta;

use super::claim::{PerLine, Standing};
use super::line::SLACK;
use super::{Status, Turn};
use crate::model::units::Kw;

/// A shed claim comes back only with this share of the limit to spare.
const RESTORE_MARGIN: f64 = 0.02;
const RAISE_AFTER: TimeDelta = TimeDelta::seconds(30);

/// The claims that can be made to give way to another.
#[derive(Default)]
struct Yielders {
    turned_down: Vec<usize>,
    switched_off: Vec<usize>,
}

impl Turn<'_> {
    pub(super) fn admit_and_raise(&mut self) {
        for position in 0..self.order.len() {
            let index = self.order[position];
            let Some(wish) = self.claims[index].wish else { continue };
            if self.granted(index).is_none() {
                self.admit(position, wish);
            }
        }
        for index in self.order.clone() {
            self.raise(index);
        }
    }

    fn admit(&mut self, position: usize, wish: Kw) {
        let (index, now) = (self.order[position], self.moment.now);
        let (claim, account) = (&self.claims[index], self.guard.accounts[index]);
        let penalty = account.penalty.filter(|_| account.status == Status::Shed);
        let (least, drew) = (claim.least(wish), account.penalty.map_or([Kw::ZERO; 4], |penalty| penalty.drew(now)));
        // One that was just switched off may still draw, but that has been counted as given up.
        let is_stopping = claim.is_on && account.changed_at.is_some_and(|at| now < at + claim.settles_in);
        let change = least - if is_stopping { claim.draw_when_off } else { claim.draw };
        let rise = claim.on_lines(change);
        let need: PerLine<Kw> = std::array::from_fn(|line| rise[line].max(drew[line]));
        let share = if penalty.is_some() { 1.0 - RESTORE_MARGIN } else { 1.0 };
        let weaker = &self.order[position + 1..];
        let yielders = self.yielders(
            index,
            |other| self.claims[other].standing >= claim.standing,
            |other| weaker.contains(&other),
        );
        let room = self.room(share, &yielders);
        let fits = (0..need.len()).all(|line| claim.shares[line] == 0.0 || need[line] <= room[line] + SLACK);
        let wait = penalty.map_or(TimeDelta::zero(), |penalty| penalty.wait(claim.is_pressing));
        let account = &mut self.guard.accounts[index];
        account.status = if penalty.is_some() { Status::Shed } else { Status::Refused };
        if !account.fits.note(fits, now).lasted(self.moment, wait) {
            return;
        }
        if claim.answers {
            self.make_room(need, &yielders);
            // A slow charger would be left at the current that it starts with.
            let rest = claim.on_lines(if claim.is_slow() { wish - least } else { Kw::ZERO });
            if self.awaits_room(std::array::from_fn(|line| need[line] + rest[line])) {
                return;
            }
            self.note_step(index, change);
        }
        let account = &mut self.guard.accounts[index];
        (account.status, account.started_at, account.turned_down_at) = (Status::Running(least), Some(now), None);
        account.fits = Default::default();
    }

    /// Gives a claim with steps what is left, though not soon after it was turned down.
    fn raise(&mut self, index: usize) {
        let claim = &self.claims[index];
        let (Some(steps), Some(wish), Some(power)) = (claim.steps, claim.wish, self.granted(index)) else { return };
        let turned_down_at = self.guard.accounts[index].turned_down_at;
        if power >= wish || turned_down_at.is_some_and(|at| !self.moment.reached(at + RAISE_AFTER)) {
            return;
        }
        let is_weaker = |other: usize| self.claims[other].standing > claim.standing;
        let is_outranked =
            |other: usize| (self.claims[other].standing, self.claims[other].rank) > (claim.standing, claim.rank);
        let yielders = self.yielders(index, is_outranked, is_weaker);
        let room = self.room(1.0, &yielders);
        let touched = (0..room.len()).filter(|line| claim.shares[*line] > 0.0);
        let more = touched.map(|line| (room[line] + SLACK) / claim.shares[line]).fold(Kw(f64::INFINITY), Kw::min);
        let higher = if power + more >= wish { wish } else { steps.within(power + more) };
        if higher <= power {
            return;
        }
        if claim.answers || claim.is_on {
            let need = claim.on_lines(higher - power);
            self.make_room(need, &yielders);
            if self.awaits_room(need) {
                return;
            }
            self.set_power(index, higher);
        }
        self.guard.accounts[index].status = Status::Running(higher);
    }

    /// Whether slow devices must give way before `need` fits. If so, weaker claims do not get that room.
    fn awaits_room(&mut self, need: PerLine<Kw>) -> bool {
        let room = self.room(1.0, &Yielders::default());
        let awaits = self.lines().any(|(number, line)| {
            line.awaited() > SLACK && need[number] > (room[number] - line.awaited() + SLACK).max(Kw::ZERO)
        });
        self.cover.iter_mut().zip(need).filter(|_| awaits).for_each(|(cover, need)| *cover -= need);
        awaits
    }

    fn yielders(
        &self,
        index: usize,
        may_turn_down: impl Fn(usize) -> bool,
        may_switch_off: impl Fn(usize) -> bool,
    ) -> Yielders {
        let claim = &self.claims[index];
        let mut yielders = Yielders::default();
        for other in self.weakest_first().into_iter().filter(|other| *other != index && claim.answers) {
            let standing = self.claims[other].standing;
            // A battery that is let go empties itself into the whole house, which only a deadline is worth.
            let is_dispensable = !standing.is_protected() && (standing != Standing::Storage || claim.is_pressing);
            yielders.turned_down.extend((self.claims[other].steps.is_some() && may_turn_down(other)).then_some(other));
            yielders.switched_off.extend((is_dispensable && may_switch_off(other)).then_some(other));
        }
        yielders
    }

    /// On each line, if all the yielders gave way.
    fn room(&self, share: f64, yielders: &Yielders) -> PerLine<Kw> {
        let mut room = [Kw(f64::INFINITY); 4];
        self.lines().for_each(|(number, line)| room[number] = line.room(share) + self.cover[number]);
        let only_lower = yielders.turned_down.iter().filter(|other| !yielders.switched_off.contains(other));
        let lowest = only_lower.filter_map(|other| Some((*other, self.claims[*other].steps?.least)));
        for (other, power) in
            lowest.chain(yielders.switched_off.iter().map(|other| (*other, self.claims[*other].draw_when_off)))
        {
            room.iter_mut()
                .zip(self.claims[other].on_lines(self.relief(other, power)))
                .for_each(|(room, relief)| *room += relief);
        }
        room
    }

    fn make_room(&mut self, need: PerLine<Kw>, yielders: &Yielders) {
        for (line, need) in need.into_iter().enumerate().filter(|(_, need)| *need > Kw::ZERO) {
            let lacking = |turn: &Self| need - turn.room(1.0, &Yielders::default())[line];
            yielders.turned_down.iter().for_each(|other| self.turn_down(*other, line, lacking(self)));
            for &other in &yielders.switched_off {
                let claim = &self.claims[other];
                let helps = self.granted(other).is_some()
                    && self.relief(other, claim.draw_when_off) * claim.shares[line] > Kw::ZERO;
                if helps && lacking(self) > SLACK {
                    self.switch_off(other, Status::Refused);
                }
            }
        }
    }
}
