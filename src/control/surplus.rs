//! Following the sun as it really is: a waiting job runs now if that is cheaper than its planned slots.

use chrono::TimeDelta;

use super::appliance::Appliance;
use super::decision::{Decision, Why};
use super::moment::{Moment, Streak};
use super::planning::{JobPlan, Schedule, SlotPlan};
use crate::model::time::Time;
use crate::model::units::{Kw, Price};

const START_AFTER: TimeDelta = TimeDelta::minutes(3);
const STOP_AFTER: TimeDelta = TimeDelta::minutes(5);
/// The least time between two moves of a relay for the sun's sake.
const DWELL: TimeDelta = TimeDelta::minutes(10);
const ADJUST_EVERY: TimeDelta = TimeDelta::seconds(30);
/// A start must gain this share of the import price; stopping needs no gain, which gives a hysteresis.
const WORTH_A_START: f64 = 0.05;
/// With less sun than this share of the load, the choice is one of prices, and the planner's to make.
const LEAST_COVER: f64 = 0.25;

#[derive(Clone, Copy, Debug, Default)]
struct Follower {
    sunny: Streak,
    cloudy: Streak,
    adjusted_at: Option<Time>,
}

#[derive(Debug, Default)]
pub struct Surplus {
    followers: Vec<Follower>,
}

impl Surplus {
    /// `exported` is what leaves the house, or would but for curtailment; none where that is not measured.
    pub fn follow(
        &mut self,
        appliances: &[Appliance],
        wishes: &mut [Decision],
        exported: Option<Kw>,
        schedule: &Schedule,
        moment: &Moment,
    ) {
        self.followers.resize(appliances.len(), Follower::default());
        let Some((exported, slot)) = exported.zip(schedule.slot_at(moment.now)) else {
            self.followers.fill(Follower::default());
            return;
        };
        let mut order: Vec<usize> = (0..appliances.len()).collect();
        order.sort_by_key(|index| (appliances[*index].decision.why != Why::Sun, appliances[*index].load.rank));
        // What the followers and the runs that end use now is surplus too, and what the plan is about to start is not.
        let mut spare = exported;
        for (appliance, wish) in appliances.iter().zip(&*wishes) {
            spare += match appliance.decision.why {
                _ if wish.on != Some(false) => Kw::ZERO,
                Why::Sun => appliance.draw(),
                // The draw may be only assumed, and missing from the meter's reading; sun cannot come from that.
                Why::Planned => appliance.draw().min(slot.outlook.pv - exported).max(Kw::ZERO),
                _ => Kw::ZERO,
            };
            spare -= if wish.runs() && !appliance.is_running() { wish.power } else { Kw::ZERO };
        }
        for index in order {
            let (appliance, wish) = (&appliances[index], &mut wishes[index]);
            let plan = appliance.active_job(moment.now).and_then(|job| schedule.job(&appliance.load.id, job.key));
            let follower = &mut self.followers[index];
            match plan.filter(|_| appliance.load.follows_sun && appliance.load.cycle().is_none()) {
                Some(plan) if wish.why == Why::Waiting => {
                    if let Some(power) = follower.run_early(appliance, plan, slot, spare, moment) {
                        *wish = appliance.within_minimum_times(Decision::on(power, Why::Sun), moment);
                        spare -= wish.power;
                    }
                }
                Some(plan)
                    if wish.why == Why::Planned && appliance.is_running() && appliance.least_power().is_some() =>
                {
                    let available = spare + appliance.draw();
                    let power = follower.current_for(appliance, available, moment).max(wish.power);
                    if Some(slot.export.price) < plan.price_to_beat {
                        wish.power = power;
                        spare = available - power;
                    }
                }
                _ => *follower = Follower::default(),
            }
        }
    }
}

impl Follower {
    fn run_early(
        &mut self,
        appliance: &Appliance,
        plan: &JobPlan,
        slot: &SlotPlan,
        spare: Kw,
        moment: &Moment,
    ) -> Option<Kw> {
        let now = moment.now;
        let least = appliance.least_power().unwrap_or(appliance.load.power);
        let cover = (spare / least).clamp(0.0, 1.0);
        let price_now = slot.export.price * cover + slot.import.price * (1.0 - cover);
        let pays_by =
            |gain: Price| cover >= LEAST_COVER && plan.price_to_beat.is_some_and(|planned| price_now + gain < planned);
        let dwelt = appliance.kept.switched_at.is_none_or(|since| moment.reached(since + DWELL));
        let runs = if appliance.decision.why == Why::Sun {
            self.sunny = Streak::default();
            !(self.cloudy.note(!pays_by(Price::ZERO), now).lasted(moment, STOP_AFTER) && dwelt)
        } else {
            self.cloudy = Streak::default();
            let starts = appliance.active_job(now).map_or(0, |job| job.starts) + plan.starts_after(now);
            let may_start = appliance.load.max_starts.is_none_or(|most| starts < most);
            let sunny = self.sunny.note(pays_by(slot.import.price.abs() * WORTH_A_START), now);
            // A planned run that ends in sunshine simply goes on.
            let carries_on = appliance.decision.why == Why::Planned && sunny.lasted(moment, TimeDelta::zero());
            carries_on || (sunny.lasted(moment, START_AFTER) && dwelt && may_start)
        };
        runs.then(|| if appliance.least_power().is_some() { self.current_for(appliance, spare, moment) } else { least })
    }

    /// A charger's power on `available`, changed no faster than a car follows.
    fn current_for(&mut self, appliance: &Appliance, available: Kw, moment: &Moment) -> Kw {
        let least = appliance.least_power().unwrap_or_default();
        let (present, fitting) =
            (appliance.decision.power, appliance.settable(available.min(appliance.load.power)).max(least));
        if fitting == present
            || (appliance.is_running() && self.adjusted_at.is_some_and(|at| !moment.reached(at + ADJUST_EVERY)))
        {
            return present.max(least);
        }
        self.adjusted_at = Some(moment.now);
        fitting
    }
}
