//! Giving the battery its orders at its own pace, and seeing whether it follows them.

use chrono::TimeDelta;

use super::{BatteryWish, HomeBattery, NOTABLE, POWER_STEP, SHOWS_ON_METER};
use crate::control::guard::Grant;
use crate::control::moment::Moment;
use crate::model::device::{BatteryCommand, BatteryMode, Command, Steering};
use crate::model::time::{SlotLength, Time};
use crate::model::units::Kw;

/// After a start, an order from before it stands this long while the plan and the charge come in.
const START_UP: TimeDelta = TimeDelta::seconds(10);
/// Nothing confirms that it was released, so that is said again.
const REPEAT_RELEASE: TimeDelta = TimeDelta::minutes(5);
const REPEAT: TimeDelta = TimeDelta::hours(1);
/// Each write may wear a slow battery's flash, and one that runs on its own logic has heard.
const REPEAT_WHILE_FREE: TimeDelta = TimeDelta::days(1);
/// For a set point that moves notably.
const FASTEST_UPDATE: TimeDelta = TimeDelta::seconds(5);
/// A set point that moves by less is not sent before its regular repeat.
const SLIGHT: Kw = Kw(0.01);
/// Under a grid set point the battery takes up each change of the house, so even a slight one must not last.
const SLOWEST_UPDATE: TimeDelta = TimeDelta::seconds(30);
/// An inverter takes less than this from the grid for its own upkeep.
const UPKEEP: Kw = Kw(0.5);

impl HomeBattery {
    /// The command to send now, if any. `planned_need` stands in where the house's need is not measured.
    pub fn drive(
        &mut self,
        wish: Option<BatteryWish>,
        grant: Grant,
        planned_need: Kw,
        limit: Option<Kw>,
        moment: &Moment,
    ) -> Option<Command> {
        let now = moment.now;
        let is_starting = wish.is_none() && self.sent.is_none() && !moment.reached(self.reached_at + START_UP);
        if !self.is_reachable || is_starting {
            return None;
        }
        let order = wish.map(|(mode, _)| {
            let (mode, power) = match (mode, grant) {
                (BatteryMode::Charge, Grant::Run(power)) if power <= Kw::ZERO && !self.settings.device.sets_power() => {
                    (self.within_wear(BatteryMode::Hold, moment), Kw::ZERO)
                }
                (_, Grant::Run(power)) => (mode, power),
                _ => (BatteryMode::SelfConsume, Kw::ZERO),
            };
            let target =
                if mode == BatteryMode::SelfConsume { Kw::ZERO } else { self.need.unwrap_or(planned_need) + power };
            BatteryCommand { mode, power, grid_target: limit.map_or(target, |limit| target.min(limit)) }
        });
        let due_at = match (self.sent, order) {
            (Some((Command::Battery(old), at)), Some(new)) if old.mode == new.mode => {
                let repeat_at = self.repeat_at(order, at, moment);
                self.update_after(old, new).map_or(repeat_at, |wait| repeat_at.min(at + wait))
            }
            (Some((Command::Release, at)), None) => self.repeat_at(order, at, moment),
            _ => now,
        };
        let is_free = (is_stop(order) && self.is_steered()) || self.has_paused(moment);
        (moment.reached(due_at) && is_free).then(|| {
            let command = self.send(order, now);
            moment.wake_at(self.repeat_at(order, now, moment));
            self.busy_until().into_iter().for_each(|until| moment.wake_at(until));
            command
        })
    }

    /// It can be told nothing new but to go back to its own logic.
    pub(super) fn is_busy(&self, moment: &Moment) -> bool {
        self.busy_until().is_some_and(|until| !moment.reached(until))
    }

    fn busy_until(&self) -> Option<Time> {
        let paused_at = self.record.written_at? + self.settings.device.pace.between_writes;
        Some(self.ordered_at.map_or(paused_at, |ordered| paused_at.max(ordered + self.lag())))
    }

    fn has_paused(&self, moment: &Moment) -> bool {
        self.record.written_at.is_none_or(|at| moment.reached(at + self.settings.device.pace.between_writes))
    }

    /// When an order that went out `at` is said again.
    fn repeat_at(&self, order: Option<BatteryCommand>, at: Time, moment: &Moment) -> Time {
        let pace = self.settings.device.pace;
        // On the hour, a repeat holds up no change of the plan.
        let on_the_hour = |wait: TimeDelta| SlotLength::Hour.slot_at(at + wait + pace.between_writes).start;
        match pace.lapses_after {
            _ if order.is_none() && !pace.is_slow() => at + REPEAT_RELEASE,
            Some(lapse) if !is_stop(order) || !pace.is_slow() => at + lapse / 2,
            _ if !pace.is_slow() => at + REPEAT,
            _ if self.disobeys.lasted(moment, pace.confirms_within) => at + REPEAT_RELEASE.max(pace.confirms_within),
            _ => on_the_hour(if self.is_seen_free { REPEAT_WHILE_FREE } else { REPEAT }),
        }
    }

    /// The next grid set point needs a reading that shows the last one, so a battery that seldom reports is asked.
    pub fn take_query(&mut self, moment: &Moment) -> Option<Command> {
        let is_steered =
            self.is_reachable && self.is_steered() && self.settings.device.steering == Steering::GridTarget;
        let shown_at = self.ordered_at.filter(|at| is_steered && self.asked_at < Some(*at))? + SHOWS_ON_METER;
        let is_due = self.power.taken_at() < Some(shown_at) && moment.reached(shown_at + SHOWS_ON_METER);
        self.asked_at = if is_due { Some(moment.now) } else { self.asked_at };
        is_due.then_some(Command::Query)
    }

    /// A battery keeps its last order, so it is released whether or not this run has given it one.
    pub fn part(&mut self, now: Time) -> Option<Command> {
        self.is_reachable.then(|| self.send(None, now))
    }

    /// It charges from the grid unasked, or empties itself where it should not.
    pub(super) fn goes_against_its_order(&self, grid: Option<Kw>) -> bool {
        let (Some((Command::Battery(order), _)), Some(power)) = (self.sent, self.power.get()) else { return false };
        let is_buying = power > UPKEEP && grid > Some(UPKEEP);
        // A grid set point that was cut to the import limit, or only guessed, may ask for just that.
        let may_give = self.settings.device.steering == Steering::GridTarget
            && self.need.is_none_or(|need| order.grid_target < need - NOTABLE);
        (is_buying && order.mode != BatteryMode::Charge)
            || (power < -UPKEEP && !may_give && matches!(order.mode, BatteryMode::Hold | BatteryMode::Charge))
    }

    /// How soon after `old` the set point of `new` should follow; none if it is as good as the same.
    fn update_after(&self, old: BatteryCommand, new: BatteryCommand) -> Option<TimeDelta> {
        let device = self.settings.device;
        let change = match device.steering {
            Steering::Mode => return None,
            _ if new.power < old.power - POWER_STEP / 2.0 && new.mode == BatteryMode::Charge => {
                return Some(TimeDelta::zero());
            }
            Steering::Power => (new.power - old.power).abs(),
            Steering::GridTarget => (new.grid_target - old.grid_target).abs(),
        };
        let wait = if change > NOTABLE { FASTEST_UPDATE } else { SLOWEST_UPDATE };
        (change > SLIGHT).then_some(wait)
    }

    fn send(&mut self, order: Option<BatteryCommand>, now: Time) -> Command {
        let (before, command) = (self.mode(), order.map_or(Command::Release, Command::Battery));
        let is_news = match (self.sent, order) {
            (Some((Command::Battery(old), _)), Some(new)) => self.update_after(old, new).is_some(),
            _ => false,
        };
        (self.record.mode, self.sent) = (order.map(|order| order.mode), Some((command, now)));
        let pace = self.settings.device.pace;
        self.record.power = order.map_or(Kw::ZERO, |order| order.power);
        self.record.written_at = pace.is_slow().then_some(now);
        self.is_unsaved |= !pace.between_writes.is_zero();
        if self.mode() != before {
            self.record.wear.note_change(now);
            (self.changed_at, self.is_unheard, self.is_unsaved) = (Some(now), true, true);
        }
        if self.mode() != before || is_news {
            self.ordered_at = Some(now);
        }
        command
    }
}

fn is_stop(order: Option<BatteryCommand>) -> bool {
    order.is_none_or(|order| order.mode == BatteryMode::SelfConsume)
}
