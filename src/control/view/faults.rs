//! What is wrong with the home as a whole.

use crate::control::Controller;
use crate::control::fault::Fault;
use crate::control::moment::Moment;
use crate::model::time::Time;

impl Controller {
    pub fn faults(&self, now: Time) -> Vec<Fault> {
        let (moment, schedule) = (&Moment::new(now, now), self.schedule.as_deref());
        let mut faults = Vec::new();
        if self.is_meter_lost(moment) {
            let words =
                "The grid meter is silent or stuck, so the import limit is kept only by the forecast; check the meter.";
            faults.push(Fault::general("meter_silent", words));
        }
        if self.guard.is_powerless() {
            let words = "The house is over its limit, and nothing is left that wattwhen can switch off.";
            faults.push(Fault::general("overload", words));
        }
        let is_settled = self.house.is_settled(moment, self.settings.reading_life);
        faults.extend(self.battery.as_ref().and_then(|battery| battery.faults(is_settled, moment)));
        if let Some(Err(cause)) = schedule.map(|schedule| &schedule.solved) {
            faults.push(Fault::general(
                "no_plan",
                format!("No plan could be made, so jobs run just before their deadlines: {cause}"),
            ));
        }
        faults.extend(
            self.appliances
                .iter()
                .flat_map(|appliance| appliance.faults(schedule, self.step, self.last_step.unwrap_or(now), moment)),
        );
        faults
    }
}
