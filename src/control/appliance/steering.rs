//! From a load's wish to its claim on the import limit, and from its order to commands.

use chrono::TimeDelta;

use super::Appliance;
use super::switch::Setting;
use crate::control::guard::{Claim, Standing, Steps};
use crate::control::moment::Moment;
use crate::control::wish::{Authority, Hindrance, Order, Wish};
use crate::model::device::Command;
use crate::model::load::SafeState;
use crate::model::mains::Mains;
use crate::model::time::Time;
use crate::model::units::{Amps, Kw};

/// With less time to spare than this, a job is pressing.
const LITTLE_SLACK: TimeDelta = TimeDelta::minutes(30);
/// What the meter may add to the time that a device takes.
const METER_LAG: TimeDelta = TimeDelta::milliseconds(500);
/// Two reports that are minutes apart can both fall between two turns of a drum, or before a slow start.
const ASK_WHILE_IDLE: TimeDelta = TimeDelta::seconds(30);
/// The guard spares a load that it knows to be idle, so it must soon hear if that ends.
const ASK_WHILE_OVERLOADED: TimeDelta = TimeDelta::seconds(3);

/// How things stand at the grid connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Alert {
    Calm,
    Overloaded,
    Shedding,
}

impl Appliance {
    pub fn claim(&self, wish: &Wish, mains: Mains, moment: &Moment) -> Claim {
        let (base, load, switch) = (&self.base, &self.base.load, &self.base.switch);
        let (now, lag) = (moment.now, load.device.pace.lag());
        let is_within_min_on = base.min_on_until().is_some_and(|until| now < until);
        let standing = match wish.by {
            Authority::Programme => Standing::StartedCycle,
            _ if is_within_min_on => Standing::MinimumOn,
            Authority::Person => Standing::Urgent,
            _ if base.stalled.is_some() => Standing::Leftover,
            Authority::Floor => Standing::Urgent,
            Authority::Leftover => Standing::Leftover,
            Authority::Sun => Standing::Opportunist,
            Authority::Safety | Authority::MinimumTime | Authority::Deadline | Authority::Plan => Standing::Planned,
        };
        let has_little_slack = || base.active_job(now).is_some_and(|job| self.latest_start(job) < now + LITTLE_SLACK);
        // A load on an unknown phase may be on any.
        let is_on = |phase: usize| {
            let phases = usize::from(mains.phases);
            load.phase.is_none_or(|first| (phase + phases - first % phases) % phases < usize::from(load.phases))
        };
        let share = |phase| if is_on(phase) { 1.0 / f64::from(load.phases) } else { 0.0 };
        let is_kept_on = wish.order == Order::Keep && switch.record.on;
        let steps = self.kind.steps(base);
        // A charger that cannot be given another current yet can only go on as it is, or stop.
        let is_pinned = steps.is_some() && switch.is_busy(moment);
        let power = wish.order.power().map(|power| if is_pinned { base.offered } else { power });
        Claim {
            wish: power.or(is_kept_on.then_some(base.draw)),
            steps: steps.filter(|_| !is_kept_on && !is_pinned),
            is_on: switch.record.on,
            may_be_starting: switch.may_be_closing(now),
            draw: base.draw,
            measured_at: switch.power.taken_at().map(|taken| taken - lag),
            draw_when_off: Kw::ZERO,
            shares: [1.0, share(0), share(1), share(2)],
            answers: switch.answers(),
            settles_in: switch.delay(now) + METER_LAG,
            lag,
            is_pressing: wish.order.runs()
                && (standing <= Standing::Urgent || wish.by == Authority::Deadline || has_little_slack()),
            standing,
            rank: if base.stalled.is_some() { base.rank() } else { load.rank },
        }
    }

    /// The commands that bring the device in line with `base.order`.
    pub fn drive(&mut self, alert: Alert, power_life: TimeDelta, moment: &Moment) -> Vec<Command> {
        let (now, was_on, drew) = (moment.now, self.base.switch.record.on, self.base.draw);
        let switch = &self.base.switch;
        let is_ours = switch.is_reachable && !switch.record.is_lent && self.kind.is_switched();
        let commands = if is_ours { self.commands(alert, power_life, moment) } else { Vec::new() };
        self.note_move(was_on, now);
        self.refresh_draw(now);
        self.await_completion(moment);
        if self.base.draw != drew {
            // A device that is trusted sends no report, and its kind has yet to set its timers for the new draw.
            moment.wake_at(now + TimeDelta::seconds(1));
        }
        commands
    }

    /// What the device is told when the daemon stops, or no longer controls it.
    pub fn part(&mut self, now: Time) -> Vec<Command> {
        let (base, is_programme) = (&mut self.base, self.kind.programme().is_some());
        let may_be_running = is_programme && base.order != Order::Off && (base.switch.record.on || base.order.runs());
        if !base.switch.is_reachable || base.switch.record.is_lent || !self.kind.is_switched() || may_be_running {
            return Vec::new();
        }
        if base.switch.release(now).is_none() && base.order == Order::Release {
            return Vec::new();
        }
        base.switch.note_write(now);
        let (commands, on) = match base.load.safe_state {
            SafeState::Keep => return vec![Command::Release],
            SafeState::On => (vec![Command::Release, Command::On { current: None, auto_off: None }], true),
            SafeState::Off => (vec![Command::Off], false),
        };
        base.switch.note_position(on, now);
        self.refresh_draw(now);
        commands
    }

    fn commands(&mut self, alert: Alert, power_life: TimeDelta, moment: &Moment) -> Vec<Command> {
        let (steps, base) = (self.kind.steps(&self.base), &mut self.base);
        let is_idle_with_a_job = base.is_seen_idle() && base.active_job(moment.now).is_some();
        let interval = match alert {
            Alert::Calm if is_idle_with_a_job && base.order.position() == Some(true) => ASK_WHILE_IDLE,
            Alert::Calm => power_life,
            Alert::Overloaded | Alert::Shedding => ASK_WHILE_OVERLOADED,
        };
        let query = base.switch.take_query(interval.min(power_life * 9 / 10), moment);
        let mut commands = Vec::from_iter(query.then_some(Command::Query));
        let Some(on) = base.order.position() else {
            let is_due = base.order == Order::Release && base.switch.may_release(moment);
            let release = if is_due { base.switch.release(moment.now) } else { None };
            base.is_unsaved |= release.is_some();
            return commands.into_iter().chain(release).collect();
        };
        let is_urgent = matches!(base.wish.by, Authority::Person | Authority::Floor)
            || matches!(base.hindrance, Some(Hindrance::NoRoom | Hindrance::Shed));
        if !is_urgent && base.switch.is_listening(on, moment) {
            return commands;
        }
        // A charger's steps are its amps.
        let amps = |(steps, power): (Steps, Kw)| Amps(steps.count(power.max(steps.least)));
        let setting = Setting {
            on,
            current: steps.zip(base.order.power()).map(amps),
            auto_off: base.load.auto_off.filter(|_| on),
        };
        let (was_on, was_released) = (base.switch.record.on, base.switch.wanted().is_none());
        let Some(command) = base.switch.drive(setting, alert == Alert::Shedding, moment) else { return commands };
        base.is_unsaved |= was_released || !base.load.device.pace.between_writes.is_zero();
        base.switch.busy_until().into_iter().for_each(|until| moment.wake_at(until));
        if let Order::Run(power) = base.order {
            base.offered = power;
            if !was_on {
                self.kind.told_to_start(base, moment.now);
            }
        }
        commands.push(command);
        commands
    }
}
