//! Following the sun as it really is: a waiting job runs now if that is cheaper than its planned slots.

use chrono::TimeDelta;

use super::appliance::Appliance;
use super::moment::{Moment, Streak};
use super::planning::{JobPlan, Schedule, SlotPlan};
use super::wish::{Authority, Order, Wish};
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
    /// There has been sun for more than it takes, or only for less.
    rising: Streak,
    falling: Streak,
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
        wishes: &mut [Wish],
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
        order.sort_by_key(|index| {
            (appliances[*index].base.runs_by() != Some(Authority::Sun), appliances[*index].base.load.rank)
        });
        // What the followers and the runs that end use now is surplus too, and what the plan is about to start is not.
        let mut spare = exported;
        for (Appliance { base, .. }, wish) in appliances.iter().zip(&*wishes) {
            spare += match (base.runs_by(), wish.order) {
                (Some(Authority::Sun), Order::Off) => base.draw,
                // The draw may be only assumed, and missing from the meter's reading; sun cannot come from that.
                (Some(Authority::Plan), Order::Off) => base.draw.min(slot.outlook.pv - exported).max(Kw::ZERO),
                (None, Order::Run(power)) if !base.switch.record.on && base.switch.answers() => -power,
                _ => Kw::ZERO,
            };
        }
        for index in order {
            let (appliance, wish, follower) = (&appliances[index], &mut wishes[index], &mut self.followers[index]);
            let base = &appliance.base;
            let can_follow = base.load.follows_sun && appliance.kind.programme().is_none() && base.switch.answers();
            let job = base.active_job(moment.now).filter(|_| can_follow && wish.by == Authority::Plan);
            match (job.and_then(|job| schedule.job(&base.load.id, job.key)), wish.order) {
                (Some(plan), Order::Off) => {
                    if let Some(power) = follower.run_early(appliance, plan, slot, spare, moment) {
                        let words = "Runs on solar surplus, which is cheaper than its planned time.";
                        *wish = appliance.within_limits(Wish::run(power, Authority::Sun, words), moment);
                        spare -= wish.order.power().unwrap_or_default();
                    }
                }
                (Some(plan), Order::Run(planned)) if base.order.runs() && appliance.kind.steps(base).is_some() => {
                    let available = spare + base.draw;
                    let power = follower.power_for(appliance, available, moment).max(planned);
                    if Some(slot.export.price) < plan.price_to_beat {
                        (wish.order, spare) = (Order::Run(power), available - power);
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
        let (now, base) = (moment.now, &appliance.base);
        let cover = (spare / appliance.least_power()).clamp(0.0, 1.0);
        let price_now = slot.export.price * cover + slot.import.price * (1.0 - cover);
        let pays_by =
            |gain: Price| cover >= LEAST_COVER && plan.price_to_beat.is_some_and(|planned| price_now + gain < planned);
        // A slow device moves only for weather that lasts.
        let spell = base.load.device.pace.shortest_spell();
        let dwelt = base.switch.record.switched_at.is_none_or(|since| moment.reached(since + DWELL));
        let runs = if base.runs_by() == Some(Authority::Sun) {
            self.sunny = Streak::default();
            !(self.cloudy.note(!pays_by(Price::ZERO), now).lasted(moment, STOP_AFTER + spell) && dwelt)
        } else {
            self.cloudy = Streak::default();
            let starts = base.active_job(now).map_or(0, |job| job.starts) + plan.starts_after(now);
            let may_start = base.load.max_starts.is_none_or(|most| starts < most)
                && !base.switch.record.wear.is_running_low(moment);
            let sunny = self.sunny.note(pays_by(slot.import.price.abs() * WORTH_A_START), now);
            // A planned run that ends in sunshine simply goes on.
            let carries_on = base.runs_by() == Some(Authority::Plan) && sunny.lasted(moment, TimeDelta::zero());
            carries_on || (sunny.lasted(moment, START_AFTER + spell) && dwelt && may_start)
        };
        runs.then(|| self.power_for(appliance, spare, moment))
    }

    /// The power on `available`. A charger's is changed no faster than a car follows, and a slow one's only for a
    /// change that lasts.
    fn power_for(&mut self, appliance: &Appliance, available: Kw, moment: &Moment) -> Kw {
        let base = &appliance.base;
        let Some(steps) = appliance.kind.steps(base) else { return base.load.power };
        let fitting = if available >= base.load.power { base.load.power } else { steps.within(available) };
        let (present, spell) = (base.order.power(), base.load.device.pace.shortest_spell());
        let has_risen = self.rising.note(present < Some(fitting), moment.now).lasted(moment, spell);
        let has_fallen = self.falling.note(present > Some(fitting), moment.now).lasted(moment, spell);
        let is_too_soon = || self.adjusted_at.is_some_and(|at| !moment.reached(at + ADJUST_EVERY));
        match present {
            Some(present) if !(has_risen || has_fallen) || is_too_soon() => present,
            _ => {
                *self = Self { rising: Streak::default(), falling: Streak::default(), ..*self };
                self.adjusted_at = Some(moment.now);
                fitting
            }
        }
    }
}
