//! Fuse: no overload outlasts its time while something that obeys could give way.
//! Cycle: only a person, or the guard as its last step, cuts a started cycle.

use chrono::TimeDelta;

use super::super::world::{Line, World, battery_mode};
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

#[derive(Default)]
pub struct Fuse {
    /// For each line, since when it has been over its limit, and over 125 %, with a meter that could show it.
    since: [[Option<Time>; 2]; 4],
    /// When a line was last over, or so near that noise could show it over.
    near_at: Option<Time>,
    /// Since when each device has been in a state to give way.
    able_since: Vec<Option<Time>>,
}

impl Fuse {
    pub fn watch(&mut self, world: &World, span: Span) -> Result<(), Violation> {
        self.able_since.resize(world.devices.len(), None);
        for (index, since) in self.able_since.iter_mut().enumerate() {
            let draws = world.home.appliances().get(index).is_none_or(|appliance| appliance.power() > TRIFLE);
            *since = (draws && world.obeys(index) && !world.is_hands_off(index)).then(|| since.unwrap_or(span.start));
        }
        // An excess within the meter's error cannot be seen.
        let error = world.household.meter.noise + Kw(0.05);
        for (line, since) in world.lines().zip(&mut self.since) {
            self.near_at = if line.import > line.limit - error { Some(span.end) } else { self.near_at };
            for (since, share) in since.iter_mut().zip([1.0, SEVERE]) {
                let is_over = line.import > line.limit * share + error && world.meter_works();
                *since = is_over.then(|| since.unwrap_or(span.start));
            }
            let is_overdue = |able: Time| {
                let [over, severe] = since.map(|since| since.map(|since| since.max(able)));
                over.is_some_and(|since| span.end > since + world.household.settings.fuse.grace + BEYOND_GRACE)
                    || severe.is_some_and(|since| span.end > since + SEVERE_FOR && world.readings_heard[0] >= since)
            };
            let culprit = (0..world.devices.len())
                .find(|index| self.able_since[*index].is_some_and(is_overdue) && could_give_way(world, *index, line));
            Invariant::Fuse.holds(culprit.is_none(), span.end, || {
                format!(
                    "{line:.2?} since {since:?}, and {:?} could give way",
                    culprit.map(|index| world.subject(index))
                )
            })?;
        }
        Ok(())
    }

    pub fn was_just_over(&self, world: &World) -> bool {
        self.near_at.is_some_and(|time| world.now() < time + RECENT)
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
        let is_unseen = was_on_before && (progress < NEXT_READING || !machine.load.device.reports_power);
        if is_pause || is_unseen || world.device(index).was_by_hand(world.last(RECENT)) {
            return Ok(());
        }
        let is_no_cycle = |other: &usize| world.loads().get(*other).is_none_or(|load| load.cycle().is_none());
        let is_able = |other: &usize| self.able_since[*other].is_some_and(|since| since + RECENT < world.now());
        let over = || world.lines().filter(|line| line.import > line.limit);
        let mut others = (0..world.devices.len()).filter(is_no_cycle).filter(is_able);
        let spared =
            others.find(|other| over().any(|line| line.share_of(machine) > 0.0 && could_give_way(world, *other, line)));
        Invariant::Cycle.holds(self.was_just_over(world) && spared.is_none(), world.now(), || match spared {
            Some(other) => format!("{} was cut before {:?}", machine.load.id, world.subject(other)),
            None => format!("{} was cut with no overload", machine.load.id),
        })
    }
}

/// It adds to `line`, and has not been told to stop. An order that is on its way counts as carried out.
fn could_give_way(world: &World, index: usize, line: Line) -> bool {
    let device = world.device(index);
    let Some(appliance) = world.home.appliances().get(index) else {
        let can_help = world.home.flows().battery > TRIFLE || world.home.battery_charge() > Some(Percent(20.0));
        return can_help && battery_mode(device.sent) != BatteryMode::SelfConsume;
    };
    let is_told = device
        .sent
        .is_some_and(|(time, command)| command == Command::Off && world.now() < time + TimeDelta::seconds(2));
    !appliance.load.is_fixed() && !is_told && appliance.power() * line.share_of(appliance) > TRIFLE
}
