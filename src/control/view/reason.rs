//! Why a load is on or off right now, in a sentence.

use crate::control::Controller;
use crate::control::appliance::{Appliance, Base};
use crate::control::planning::Run;
use crate::control::request::Mode;
use crate::control::wish::{Authority, Hindrance, Reason};
use crate::model::device::LoadId;
use crate::model::time::Time;
use crate::model::words;

impl Controller {
    #[cfg(test)]
    pub fn reason(&self, id: &LoadId, now: Time) -> String {
        self.appliance(id).map(|appliance| self.words_for(appliance, now)).unwrap_or_default()
    }

    pub(super) fn words_for(&self, appliance: &Appliance, now: Time) -> String {
        let base = &appliance.base;
        let clock = |time: Time| words::clock(self.settings.zone, time, now);
        let until = |time: Option<Time>| time.map(|time| format!(" until {}", clock(time))).unwrap_or_default();
        let limit = self.settings.fuse.import_limit.map(|limit| format!(" of {} kW", limit.0)).unwrap_or_default();
        let waits = if matches!(base.wish.reason, Reason::FastCharge(_)) { "The fast charge waits" } else { "Waits" };
        match (&base.hindrance, &base.wish.reason) {
            (Some(Hindrance::NoRoom), _) => {
                format!("{waits}: the import limit{limit} leaves no room{}.", self.in_the_way())
            }
            (Some(Hindrance::Rival(rival)), _) => {
                format!("{waits}: it must not run together with {}.", self.name_of(rival))
            }
            (Some(Hindrance::Shed), _) => format!("Paused, because the house was over the import limit{limit}."),
            (None, Reason::Plain(words)) => (*words).to_owned(),
            (None, Reason::Mode) => {
                let end = until(base.manual.and_then(|manual| appliance.mode_end(manual, now)));
                match base.mode() {
                    Mode::HandsOff => format!("Left alone{end}, as you asked."),
                    mode if base.manual.is_some_and(|manual| manual.by_button) => {
                        format!("Switched {mode} at the device; left so{end}.")
                    }
                    mode => format!("Kept {mode}{end}, as you asked."),
                }
            }
            (None, Reason::Planned) => {
                let runs = || self.schedule.iter().flat_map(|schedule| schedule.runs_of(&base.load.id));
                // A charger's run goes on at another current.
                let end = |run: &Run| runs().fold(run.end, |end, next| if next.start == end { next.end } else { end });
                match runs().find(|run| run.span().contains(now)) {
                    Some(run) => format!("On as planned until {}. {}", clock(end(run)), run.reason),
                    None => "Finishing its planned run.".to_owned(),
                }
            }
            (None, Reason::Waiting(otherwise)) => match self.next_run(appliance, now) {
                Some(run) => format!("Starts at {}. {}", clock(run.start), run.reason),
                None => (*otherwise).to_owned(),
            },
            (None, Reason::WaitingFor(leader)) => format!("Waits for {} to finish.", self.name_of(leader)),
            (None, Reason::FastCharge(left)) => {
                let is_slowed = base.order.power() < base.wish.order.power().map(|wish| wish * 0.95);
                let note = if is_slowed { format!(", slowed by the import limit{limit}") } else { String::new() };
                format!("Fast charging{note}: {:.1} kWh to go.", left.0)
            }
            (None, Reason::MinimumTime) if base.order.runs() => {
                format!("Stays on{} for its minimum on time.", until(base.min_on_until()))
            }
            (None, Reason::MinimumTime) => format!("Rests{} for its minimum off time.", until(base.min_off_until())),
        }
    }

    /// A started cycle, or else the largest load that runs.
    fn in_the_way(&self) -> String {
        let running =
            self.appliances.iter().map(|appliance| &appliance.base).filter(|base| base.order.runs() && base.is_drawing);
        let weight = |base: &&Base| (base.wish.by == Authority::Programme, base.draw.watts() as i64);
        match running.max_by_key(weight) {
            Some(base) if base.wish.by == Authority::Programme => {
                format!(" until {} has finished its cycle", base.load.name)
            }
            Some(base) => format!(" beside {}", base.load.name),
            None => String::new(),
        }
    }

    fn name_of<'a>(&'a self, id: &'a LoadId) -> &'a str {
        self.appliance(id).map_or(id.as_str(), |appliance| &appliance.base.load.name)
    }
}
