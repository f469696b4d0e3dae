//! Plans that are made with no devices at hand: for `plan`, the comparison of solvers and the back-test.

use super::Controller;
use super::job::{Ending, Job, Origin};
use super::planning::PlanInput;
use crate::model::time::{Span, Time};

impl Controller {
    /// The battery counts as being at its reserve.
    pub fn assume_battery_charge(&mut self, now: Time) {
        self.battery.iter_mut().for_each(|battery| battery.charge.set(battery.settings.reserve, now));
    }

    /// For the jobs that lie wholly within `span`, and for nothing beyond it.
    pub fn plan_input_for(&self, span: Span) -> PlanInput {
        let mut input = self.home().draft(span.start, Some(span.end));
        input.demands.retain(|demand| demand.key.opened >= span.start);
        self.home().link_followers(&mut input.demands, &input.slots);
        input
    }

    /// Leaves out the routine's jobs that are under way at `time`, where a back-test's data begins or ends.
    pub fn waive_jobs_across(&mut self, time: Time) {
        for appliance in &mut self.appliances {
            for span in appliance.routine_from(time).into_iter().filter(|span| span.start < time) {
                appliance
                    .base
                    .add_job(Job { ending: Some(Ending::Cancelled), ..Job::new(Origin::Routine, span, span.start) });
            }
        }
    }
}
