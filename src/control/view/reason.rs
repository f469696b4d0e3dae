//! Why a load is on or off right now, in a sentence.

use crate::control::Controller;
use crate::control::decision::Why;
use crate::control::planning::Run;
use crate::control::request::Mode;
use crate::model::device::LoadId;
use crate::model::time::Time;
use crate::model::words;

impl Controller {
    pub fn reason(&self, id: &LoadId, now: Time) -> String {
        let Some(appliance) = self.appliances.iter().find(|it| it.load.id == *id) else { return String::new() };
        let clock = |time: Time| words::clock(self.settings.zone, time, now);
        let until = |time: Option<Time>| time.map(|time| format!(" until {}", clock(time))).unwrap_or_default();
        let manual_end = until(appliance.kept.manual.and_then(|manual| manual.until));
        let position = if appliance.decision.on == Some(true) { "on" } else { "off" };
        let next = self.next_run(appliance, now).map(|run| format!("Starts at {}. {}", clock(run.start), run.reason));
        let waits = if appliance.kept.fast_charge.is_some() { "The fast charge waits" } else { "Waits" };
        let limit = self.settings.fuse.import_limit.map(|limit| format!(" of {} kW", limit.0)).unwrap_or_default();
        let sentence = match &appliance.decision.why {
            Why::NoPlanYet => "Left as it is until the first plan is ready.",
            Why::Fixed => "Runs by itself; wattwhen only plans around it.",
            Why::Manual if appliance.mode() == Mode::HandsOff => {
                return format!("Left alone{manual_end}, as you asked.");
            }
            Why::Manual => return format!("Kept {position}{manual_end}, as you asked."),
            Why::Button => return format!("Switched {position} at the device; left so{manual_end}."),
            Why::LostMeter => return format!("Kept {position}, its safe state, while the meter is silent."),
            Why::Planned => {
                let runs = || self.schedule.iter().flat_map(|schedule| schedule.runs_of(&appliance.load.id));
                // A charger's run goes on at another current.
                let end = |run: &Run| runs().fold(run.end, |end, next| if next.start == end { next.end } else { end });
                return match runs().find(|run| run.span().contains(now)) {
                    Some(run) => format!("On as planned until {}. {}", clock(end(run)), run.reason),
                    None => "Finishing its planned run.".to_owned(),
                };
            }
            Why::Sun => "Runs on solar surplus, which is cheaper than its planned time.",
            Why::Hurried => "Runs now, as you asked.",
            Why::CatchingUp => "Runs while there is room, as the import limit has already held it back.",
            Why::Leftover => "Runs on the room that the others leave, as not all of its job fits the plan.",
            Why::LastChance => "Runs now so as to finish by its deadline.",
            Why::CycleRunning if appliance.running_cycle().is_some_and(|job| appliance.work_left(job).is_zero()) => {
                "The cycle should be over; the plug stays on until that is certain."
            }
            Why::CycleRunning => "The cycle has started, and runs to its end.",
            Why::FastCharge => {
                let left = appliance.kept.fast_charge.map_or(0.0, |fast| fast.remaining().0);
                let slowed = appliance.load.car().is_some_and(|car| appliance.decision.power < car.fast_power * 0.95);
                let note = if slowed { format!(", slowed by the import limit{limit}") } else { String::new() };
                return format!("Fast charging{note}: {left:.1} kWh to go.");
            }
            Why::BelowFloor => "Runs at once, because it is below its floor.",
            Why::MinimumOn => return format!("Stays on{} for its minimum on time.", until(appliance.min_on_until())),
            Why::MinimumOff => return format!("Rests{} for its minimum off time.", until(appliance.min_off_until())),
            Why::Standby => "Powered, and ready to be started.",
            Why::NoJob => return next.unwrap_or_else(|| "Nothing to do.".to_owned()),
            Why::Waiting if appliance.load.max_price.is_some() && next.is_none() => {
                "Waits for power below its price limit."
            }
            Why::Waiting => return next.unwrap_or_else(|| "Waits, as no time has been found for it.".to_owned()),
            Why::WaitingFor(leader) => return format!("Waits for {} to finish.", self.name_of(leader)),
            Why::Unplugged => "The car is not plugged in.",
            Why::TooHot => "The water is at its maximum temperature.",
            Why::NoRoom(rival) => {
                let protected =
                    self.appliances.iter().find(|other| other.running_cycle().is_some() && other.is_drawing());
                let beside = match protected.map(|other| &other.load.id) {
                    Some(cycle) => format!(" until {} has finished its cycle", self.name_of(cycle)),
                    None => rival.as_ref().map(|rival| format!(" beside {}", self.name_of(rival))).unwrap_or_default(),
                };
                return format!("{waits}: the import limit{limit} leaves no room{beside}.");
            }
            Why::GroupBusy(rival) => return format!("{waits}: it must not run together with {}.", self.name_of(rival)),
            Why::Shed => return format!("Paused, because the house was over the import limit{limit}."),
        };
        sentence.to_owned()
    }

    fn name_of<'a>(&'a self, id: &'a LoadId) -> &'a str {
        self.settings.loads.iter().find(|load| load.id == *id).map_or(id.as_str(), |load| &load.name)
    }
}
