//! What happened, in words, for whoever has to find out why a week failed.

use std::fmt::Write;

use super::script::Happening;
use super::world::World;
use crate::control::Controller;
use crate::control::view::Fault;
use crate::model::device::Command;
use crate::model::time::Time;
use crate::model::units::Kw;

pub struct Timeline {
    heading: String,
    lines: Vec<(Time, String)>,
    commands: Vec<Option<Command>>,
    reasons: Vec<String>,
    faults: Vec<Fault>,
    state: (Kw, u32),
    pub plans: usize,
}

impl Timeline {
    pub fn new(world: &World) -> Self {
        let household = &world.household;
        let mut heading = format!("{}\n# In truth: {:?}\n", household.text, household.meter);
        for (index, (load, manners)) in household.truth.loads.iter().zip(&household.manners).enumerate() {
            let (id, power, phases, first) = (&load.id, load.power.0, load.phases, load.phase.unwrap_or(0) + 1);
            let [delay, lag] = [manners.delay, manners.sensor_lag].map(|time| time.as_seconds_f64());
            writeln!(
                heading,
                "# {index}: {id}, {power:.2} kW on {phases} from L{first}, {delay} s late, sensor {lag} s"
            )
            .unwrap();
        }
        for (index, cloud) in household.clouds.iter().enumerate().filter(|(_, cloud)| cloud.is_polled()) {
            let pace = world.pace(index);
            let [confirms, between, lapses, obeys, polled] = [
                pace.confirms_within,
                pace.between_writes,
                pace.lapses_after.unwrap_or_default(),
                cloud.obeys_after,
                cloud.polled_every,
            ]
            .map(|time| time.num_seconds());
            let stated = format!("confirms within {confirms} s, {between} s between writes, lapses after {lapses} s");
            writeln!(heading, "# {index}: {stated}; obeys after {obeys} s, polled every {polled} s").unwrap();
        }
        let commands = vec![None; world.devices.len()];
        Self {
            heading,
            lines: Vec::new(),
            commands,
            reasons: vec![String::new(); world.devices.len()],
            faults: Vec::new(),
            state: (Kw::ZERO, 0),
            plans: 0,
        }
    }

    pub fn happening(&mut self, world: &World, happening: &Happening) {
        self.lines.push((world.now(), format!("* {happening:.2?}")));
    }

    /// Repeats are left out.
    pub fn command(&mut self, world: &World, index: usize, command: Command, controller: &Controller) {
        let (before, now) = (self.commands[index].replace(command), world.now());
        let line = match (before, command, world.loads().get(index)) {
            (Some(Command::Battery(old)), Command::Battery(new), _)
                if (old.mode, old.power) == (new.mode, new.power) =>
            {
                return;
            }
            _ if before == Some(command) => return,
            (.., Some(load)) => format!("> {} {command:?}: {}", load.id, controller.reason(&load.id, now)),
            (.., None) => format!("> battery {command:.2?}"),
        };
        self.lines.push((now, line));
    }

    /// Notes why each load stands still, where that has changed.
    pub fn reasons(&mut self, world: &World, controller: &Controller) {
        for ((load, appliance), known) in world.loads().iter().zip(world.home.appliances()).zip(&mut self.reasons) {
            let reason = if appliance.is_on() { String::new() } else { controller.reason(&load.id, world.now()) };
            let reason = reason.split(". ").next().unwrap_or_default().to_owned();
            if !reason.is_empty() && reason != *known {
                self.lines.push((world.now(), format!("? {}: {reason}", load.id)));
            }
            *known = reason;
        }
    }

    pub fn faults(&mut self, now: Time, faults: &[Fault]) {
        let is_new =
            |fault: &&Fault| !self.faults.iter().any(|old| (&old.code, &old.load) == (&fault.code, &fault.load));
        self.lines.extend(faults.iter().filter(is_new).map(|fault| (now, format!("! {}", fault.message))));
        self.faults = faults.to_vec();
    }

    /// Noted when a relay has moved, or the grid by much.
    pub fn state(&mut self, world: &World) {
        let (appliances, flows) = (world.home.appliances(), world.home.flows());
        let switches = appliances.iter().map(|appliance| appliance.truth.switches).sum();
        if (flows.grid - self.state.0).abs() < Kw(0.7) && switches == self.state.1 {
            return;
        }
        self.state = (flows.grid, switches);
        let mut line = format!("  grid {:.1}", flows.grid.0);
        for (phase, import) in world.lines().filter_map(|line| Some((line.phase?, line.import / line.limit))) {
            write!(line, ", L{} {:.0} %", phase + 1, import * 100.0).unwrap();
        }
        if let Some(charge) = world.home.battery_charge() {
            write!(line, ", battery {:.1} at {:.0} %", flows.battery.0, charge.0).unwrap();
        }
        for appliance in appliances.iter().filter(|appliance| appliance.is_on()) {
            write!(line, ", {} {:.1}", appliance.load.id, appliance.power().0).unwrap();
            let level = appliance.charge().map(|charge| charge.0).or(appliance.temperature().map(|water| water.0));
            line.extend(level.map(|level| format!(" at {level:.0}")));
        }
        self.lines.push((world.now(), line));
    }

    /// The home, and the last `count` lines.
    pub fn ending(&self, count: usize) -> String {
        let lines = self.lines.iter().skip(self.lines.len().saturating_sub(count));
        lines.fold(self.heading.clone(), |text, (time, line)| text + &format!("{} {line}\n", time.format("%a %T%.3f")))
    }
}
