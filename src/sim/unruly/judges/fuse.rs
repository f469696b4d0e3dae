//! Fuse: no overload outlasts its time while something that obeys could give way.
//! Cycle: only a person, or the guard as its last step, cuts a started cycle.

use chrono::TimeDelta;

use super::super::world::{Line, World, battery_mode, is_stop};
use super::{Invariant, Violation};
use crate::model::device::{BatteryMode, Command};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Percent};

const SEVERE: f64 = 1.25;
const SEVERE_FOR: TimeDelta = TimeDelta::seconds(10);
const BEYOND_GRACE: TimeDelta = TimeDelta::minutes(1);
/// Less than this is not worth giving up.
const TRIFLE: Kw = Kw(0.1);
/// The controller may still act on a reading from this long ago.
const RECENT: TimeDelta = TimeDelta::seconds(25);
const NEXT_READING: TimeDelta = TimeDelta::seconds(35);
const TOLD_WITHIN: TimeDelta = TimeDelta::seconds(2);

#[derive(Default)]
pub struct Fuse {
    /// For each line, since when it has been over its limit, and over 125 %, with a meter that could show it.
    since: [[Option<Time>; 2]; 4],
    /// When a line was last over, or so near that noise could show it over.
    near_at: Option<Time>,
    /// Since when each device has been in a state to give way.
    able_since: Vec<Option<Time>>,
    /// The slow devices that have been told to take less: which, until when that may take, and what it drew then.
    yielding: Vec<(usize, Time, Kw)>,
    /// Like `since`: until when slow devices that were still giving way could have ended that overload.
    awaited_until: [[Option<Time>; 2]; 4],
}

impl Fuse {
    pub fn watch(&mut self, world: &World, span: Span) -> Result<(), Violation> {
        self.able_since.resize(world.devices.len(), None);
        for (index, since) in self.able_since.iter_mut().enumerate() {
            let draws = world.home.appliances().get(index).is_none_or(|appliance| appliance.power() > TRIFLE);
            let is_able = draws && world.obeys(index) && !world.is_hands_off(index);
            *since = is_able.then(|| since.unwrap_or(span.start + unseen_for(world, index)));
        }
        // An excess within the meter's error cannot be seen.
        let error = world.household.meter.noise + Kw(0.05);
        self.yielding.retain(|(_, until, _)| span.start < *until);
        for ((line, since), awaited_until) in world.lines().zip(&mut self.since).zip(&mut self.awaited_until) {
            let awaited = self.yielding.iter().map(|(index, _, drew)| yet_to_yield(world, *index, *drew, line));
            let awaited: Kw = awaited.sum();
            self.near_at = if line.import > line.limit - error { Some(span.end) } else { self.near_at };
            for ((since, until), share) in since.iter_mut().zip(&mut *awaited_until).zip([1.0, SEVERE]) {
                let would_end = awaited > Kw::ZERO && line.import - awaited <= line.limit * share + error;
                *until = if would_end { Some(span.end) } else { *until };
                let is_over = line.import > line.limit * share + error && world.meter_works();
                *since = is_over.then(|| since.unwrap_or(span.start));
            }
            let is_overdue = |index: usize, able: Time| {
                let is_protected =
                    world.loads().get(index).is_some_and(|it| it.cycle().is_some() || !it.min_on.is_zero());
                let spared_until = awaited_until.map(|until| until.filter(|_| is_protected).unwrap_or(able));
                let [over, severe] = [0, 1].map(|it| since[it].map(|since| since.max(able).max(spared_until[it])));
                over.is_some_and(|since| span.end > since + world.household.settings.fuse.grace + BEYOND_GRACE)
                    || severe.is_some_and(|since| span.end > since + SEVERE_FOR && world.readings_heard[0] >= since)
            };
            let culprit = (0..world.devices.len()).find(|index| {
                self.able_since[*index].is_some_and(|able| is_overdue(*index, able))
                    && could_give_way(world, *index, line)
            });
            Invariant::Fuse.holds(culprit.is_none(), span.end, || {
                format!(
                    "{line:.2?} since {since:?}, and {:?} could give way",
                    culprit.map(|index| world.subject(index))
                )
            })?;
        }
        Ok(())
    }

    pub fn note_sent(&mut self, world: &World, device: usize, command: Command) {
        let takes_less = match (world.devices[device].sent.map(|(_, before)| before), command) {
            (Some(Command::On { current: before, .. }), Command::On { current, .. }) => current < before,
            (Some(Command::Battery(before)), Command::Battery(order)) if order.power < before.power => true,
            (before, _) => is_stop(command) && before != Some(command),
        };
        if takes_less && world.cloud(device).is_polled() {
            let until = world.now() + world.pace(device).confirms_within + TOLD_WITHIN;
            self.yielding.push((device, until, draw(world, device)));
        }
    }

    /// When the command was sent that the device at `index` now carries out.
    pub fn was_just_over(&self, world: &World, index: usize) -> bool {
        self.near_at.is_some_and(|time| world.now() < time + RECENT + world.cloud(index).obeys_after)
    }

    pub fn check_cut(&self, world: &World, index: usize, command: Command) -> Result<(), Violation> {
        let Some(machine) = world.home.appliances().get(index).filter(|it| it.is_on() && command == Command::Off)
        else {
            return Ok(());
        };
        let Some(progress) = machine.progress() else { return Ok(()) };
        let is_first_cut = machine.truth.cuts.last().map(|(time, _)| time) < machine.truth.cycles_started.last();
        let is_pause = machine.load.cycle().is_some_and(|cycle| cycle.pauses_on_start) && is_first_cut;
        // Behind a plug that was on already, a start shows only in the next power reading, if there is one.
        let started = machine.truth.cycles_started.last();
        let was_on_before = machine.truth.on.iter().any(|on| Some(&on.start) < started && started <= Some(&on.end));
        let (cloud, recent) = (world.cloud(index), RECENT + world.cloud(index).obeys_after);
        let is_unseen =
            was_on_before && (progress < NEXT_READING + cloud.round_trip() || !machine.load.device.reports_power);
        if is_pause || is_unseen || world.device(index).was_by_hand(world.last(recent)) {
            return Ok(());
        }
        let is_no_cycle = |other: &usize| world.loads().get(*other).is_none_or(|load| load.cycle().is_none());
        let is_able = |other: &usize| self.able_since[*other].is_some_and(|since| since + recent < world.now());
        let over = || world.lines().filter(|line| line.import > line.limit);
        let mut others = (0..world.devices.len()).filter(is_no_cycle).filter(is_able);
        let spared =
            others.find(|other| over().any(|line| line.share_of(machine) > 0.0 && could_give_way(world, *other, line)));
        Invariant::Cycle.holds(self.was_just_over(world, index) && spared.is_none(), world.now(), || match spared {
            Some(other) => format!("{} was cut before {:?}", machine.load.id, world.subject(other)),
            None => format!("{} was cut with no overload", machine.load.id),
        })
    }
}

/// A slow device that begins to draw shows that at its next poll, unless it draws just as it was told to.
fn unseen_for(world: &World, index: usize) -> TimeDelta {
    let is_steady = world.loads().get(index).is_none_or(|load| load.cycle().is_none() && load.tank().is_none());
    let is_told = world.device(index).sent.is_some_and(|(_, command)| !is_stop(command));
    if is_steady && is_told { TimeDelta::zero() } else { world.cloud(index).polled_every }
}

fn draw(world: &World, index: usize) -> Kw {
    let appliances = world.home.appliances();
    let of = |sharer: usize| appliances.get(sharer).map_or(world.home.flows().battery, |it| it.power());
    world.sharers(index).map(of).sum()
}

/// The most that a slow device could still take off `line`, as its late readings do not show what it `drew`.
fn yet_to_yield(world: &World, index: usize, drew: Kw, line: Line) -> Kw {
    let settings = &world.household.settings;
    let battery = settings.battery.map_or(Kw::ZERO, |battery| battery.max_charge + battery.max_discharge);
    let (most, phases) =
        world.loads().get(index).map_or((battery, settings.fuse.mains.phases), |load| (load.power, load.phases));
    let shown = drew - draw(world, index);
    (most.max(drew) - shown).max(Kw::ZERO) / line.phase.map_or(1.0, |_| f64::from(phases))
}

/// It adds to `line`, and has not been told to stop. An order that is on its way counts as carried out.
fn could_give_way(world: &World, index: usize, line: Line) -> bool {
    let device = world.device(index);
    let Some(appliance) = world.home.appliances().get(index) else {
        let can_help = world.home.flows().battery > TRIFLE || world.home.battery_charge() > Some(Percent(20.0));
        return can_help && battery_mode(device.sent) != BatteryMode::SelfConsume;
    };
    let on_its_way = TOLD_WITHIN
        + if world.cloud(index).is_polled() { world.pace(index).confirms_within } else { TimeDelta::zero() };
    let is_told = device.sent.is_some_and(|(time, command)| command == Command::Off && world.now() < time + on_its_way);
    !appliance.load.is_fixed() && !is_told && appliance.power() * line.share_of(appliance) > TRIFLE
}
