//! Writing down, for the planner, what is fixed and what is still to place.

use chrono::TimeDelta;

use super::Controller;
use super::appliance::{Appliance, CycleShape};
use super::battery::usable;
use super::bookkeeping::quotes;
use super::decision::Why;
use super::job::{Ending, Job, JobKey, Origin};
use super::planning::{Demand, Fixture, Manner, PlanInput, SlotPlan};
use super::request::Mode;
use crate::model::load::LoadKind;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent, Price};
use crate::planner::{self, Current, Options, Problem, Weights};

const SHORTEST_HORIZON: TimeDelta = TimeDelta::hours(24);
/// Some sources know their prices for months; planning that far gains nothing.
const LONGEST_PRICE_HORIZON: TimeDelta = TimeDelta::hours(60);
const LONGEST_HORIZON: TimeDelta = TimeDelta::days(9);
/// How long something of unknown length is assumed to go on.
const A_WHILE: TimeDelta = TimeDelta::minutes(15);

impl Controller {
    pub fn brief(&self, now: Time) -> PlanInput {
        let routines: Vec<Vec<Span>> =
            self.appliances.iter().map(|appliance| appliance.routine_from(self.settings.zone, now)).collect();
        self.brief_until(now, self.horizon(&routines, now), &routines)
    }

    /// A brief for the jobs that lie wholly within `span`, and for nothing beyond it.
    pub fn brief_for(&self, span: Span) -> PlanInput {
        let routine = |appliance: &Appliance| appliance.routine_from(self.settings.zone, span.start);
        let routines: Vec<Vec<Span>> = self.appliances.iter().map(routine).collect();
        let mut brief = self.brief_until(span.start, span.end, &routines);
        brief.demands.retain(|demand| demand.key.opened >= span.start);
        self.link_followers(&mut brief.demands);
        brief
    }

    /// Leaves out the routine's jobs that are under way at `time`, where a back-test's data begins or ends.
    pub fn waive_jobs_across(&mut self, time: Time) {
        for appliance in self.appliances.iter_mut().filter(|appliance| appliance.has_routine_jobs()) {
            for span in appliance.routine_from(self.settings.zone, time).into_iter().filter(|span| span.start < time) {
                let job = Job::new(Origin::Routine, span, Kwh::ZERO, span.start);
                appliance.kept.jobs.push(Job { ending: Some(Ending::Waived), ..job });
            }
        }
    }

    fn brief_until(&self, now: Time, end: Time, routines: &[Vec<Span>]) -> PlanInput {
        let prices = quotes(&self.settings, &self.market);
        let slots: Vec<SlotPlan> = self
            .step
            .slots_over(Span::new(now, end))
            .map(|span| {
                let ((import, export), outlook) = (prices(span), self.outlook(now, span));
                SlotPlan {
                    span,
                    import,
                    export,
                    outlook,
                    grid: Kw::ZERO,
                    battery: Kw::ZERO,
                    stored_after: Kwh::ZERO,
                    room: None,
                }
            })
            .collect();
        let each = || self.appliances.iter().zip(routines);
        let fixtures: Vec<Fixture> =
            each().flat_map(|(appliance, routine)| self.fixtures(appliance, routine, Span::new(now, end))).collect();
        let mut demands: Vec<Demand> = each()
            .flat_map(|(appliance, routine)| {
                let jobs = jobs_until(appliance, routine, now, end);
                jobs.into_iter().filter_map(|job| self.demand(appliance, &job, &fixtures, Span::new(now, end)))
            })
            .collect();
        self.link_followers(&mut demands);
        let planning = &self.settings.planning;
        PlanInput {
            now,
            step: self.step,
            currency: self.settings.currency.clone(),
            limit: self.settings.fuse.import_limit,
            headroom: self.headroom(&slots),
            frame: self.frame(&slots, now),
            options: Options {
                solver: planning.solver,
                seed: planning.seed,
                effort: planning.effort,
                current: self
                    .schedule
                    .as_ref()
                    .map(|_| Current { power_kw: Vec::new(), keep_threshold: planning.replan_gain }),
                ..Options::default()
            },
            slots,
            fixtures,
            demands,
        }
    }

    /// To the end of the known prices, and on to the deadline of each load's open or next job.
    fn horizon(&self, routines: &[Vec<Span>], now: Time) -> Time {
        let known = self.settings.tariffs.known_until(&self.market, now).unwrap_or(now);
        let end = known.clamp(now + SHORTEST_HORIZON, now + LONGEST_PRICE_HORIZON);
        let deadlines = self.appliances.iter().zip(routines).flat_map(|(appliance, routine)| {
            let open =
                appliance.kept.jobs.iter().filter(|job| job.is_pending() && job.span.start < now + LONGEST_HORIZON);
            let unfinished = |span: &&Span| {
                appliance.routine_job(**span).is_none_or(|index| appliance.kept.jobs[index].is_pending())
            };
            let next = routine.iter().find(unfinished).filter(|span| span.start < end && appliance.has_routine_jobs());
            open.map(|job| job.span.end.max(now + appliance.work_left(job))).chain(next.map(|span| span.end))
        });
        deadlines.fold(end, Time::max).min(now + LONGEST_HORIZON)
    }

    fn frame(&self, slots: &[SlotPlan], now: Time) -> Problem {
        let weights = self.settings.planning.weights;
        let battery = self.settings.battery.as_ref().zip(self.house.battery_charge.get()).map(|(battery, charge)| {
            planner::Battery {
                capacity_kwh: usable(battery, Percent(100.0)),
                initial_kwh: usable(battery, charge),
                final_kwh: Kwh::ZERO,
                max_charge_kw: battery.max_charge,
                max_discharge_kw: battery.max_discharge,
                efficiency: battery.efficiency,
                wear_per_kwh: battery.wear,
                grid_charge: battery.device.charges_from_grid,
                grid_export: battery.may_export,
                end_value_per_kwh: ((low_price(slots) - battery.wear) * battery.efficiency).max(Price::ZERO),
            }
        });
        let Some(capacity) = self.settings.tariffs.capacity else {
            return Problem { weights, battery, ..Problem::default() };
        };
        let interval = (capacity.interval.minutes() / self.step.minutes()).max(1) as usize;
        let into_interval = (now - capacity.interval.slot_at(now).start).num_minutes() / i64::from(self.step.minutes());
        Problem {
            weights: Weights { peak: weights.peak + weights.cost * capacity.per_kw.0, ..weights },
            peak_so_far_kw: self.ledger.period_peak(now).max(capacity.included),
            peak_interval: interval,
            peak_offset: (interval - usize::try_from(into_interval).unwrap_or(0) % interval) % interval,
            battery,
            ..Problem::default()
        }
    }

    fn fixtures(&self, appliance: &Appliance, routine: &[Span], horizon: Span) -> Vec<Fixture> {
        let (load, now) = (&appliance.load, horizon.start);
        let job = appliance.active_job(now);
        let steady = |start: Time, length: TimeDelta, power: Kw, reason| Fixture {
            load: load.clone(),
            key: job.map(|job| job.key),
            start,
            shape: CycleShape::steady(length, power),
            power,
            reason,
        };
        if let LoadKind::Fixed { run } = load.kind {
            let spans = routine.iter().take_while(|span| span.start < horizon.end);
            return spans.map(|span| steady(span.start, run, load.power, "Runs at its usual time.")).collect();
        }
        let held_back = matches!(appliance.decision.why, Why::NoRoom(_) | Why::GroupBusy(_));
        let start = if held_back { self.protected_until(now) } else { now };
        let charging = |energy: Kwh, rated: Kw| {
            let throttled = appliance.decision.runs() && appliance.least_power().is_some();
            let power = if throttled { appliance.decision.power } else { rated };
            (appliance.time_for(energy, power), power)
        };
        let fast = appliance.kept.fast_charge.zip(load.car()).filter(|_| !appliance.is_unplugged());
        let cycle = job.filter(|job| job.cycle.is_some() || job.hurried).zip(appliance.cycle_shape());
        let until = appliance.kept.manual.and_then(|manual| manual.until);
        let fixture = match (appliance.mode(), fast, cycle) {
            (_, Some((fast, car)), _) => {
                let (length, power) = charging(fast.remaining(), car.fast_power);
                steady(start, length.min(fast.until - start), power, "Fast charge, as requested.")
            }
            (Mode::Off, ..) => return Vec::new(),
            (_, _, Some((job, shape))) if appliance.work_left(job) > TimeDelta::zero() => {
                let reason = if job.cycle.is_some() {
                    "The cycle has started, and runs to its end."
                } else {
                    "Runs now, as requested."
                };
                let start = start + appliance.work_left(job) - shape.run;
                Fixture { shape, ..steady(start, A_WHILE, load.power, reason) }
            }
            (_, _, Some(_)) if appliance.is_drawing() => {
                steady(now, A_WHILE, load.power, "The cycle takes longer than expected.")
            }
            (_, _, Some(_)) => return Vec::new(),
            (Mode::On, ..) if load.cycle().is_none() => {
                steady(now, until.unwrap_or(horizon.end) - now, load.power, "Switched on by hand.")
            }
            (Mode::HandsOff, ..) if appliance.is_drawing() => {
                steady(now, A_WHILE, appliance.draw(), "Runs outside wattwhen's control.")
            }
            (Mode::Auto, ..) => {
                let hurried = job.filter(|job| job.hurried).map(|job| (job.remaining(), "Runs now, as requested."));
                let floor = appliance
                    .energy_to_floor()
                    .or(appliance.heat_to_floor())
                    .map(|energy| (energy, "It is below its floor."));
                let Some((energy, reason)) = hurried.or(floor) else { return Vec::new() };
                let (length, power) = charging(energy, load.power);
                steady(start, length, power, reason)
            }
            _ => return Vec::new(),
        };
        Vec::from_iter((fixture.shape.run > TimeDelta::zero()).then_some(fixture))
    }

    /// When the started cycles and the minimum on times that cannot yield are over.
    fn protected_until(&self, now: Time) -> Time {
        let ends = self.appliances.iter().flat_map(|appliance| {
            appliance
                .running_cycle()
                .map(|job| now + appliance.work_left(job))
                .into_iter()
                .chain(appliance.min_on_until())
        });
        ends.fold(now, Time::max)
    }

    fn demand(&self, appliance: &Appliance, job: &Job, fixtures: &[Fixture], horizon: Span) -> Option<Demand> {
        let (load, now) = (&appliance.load, horizon.start);
        let free_from = match appliance.kept.manual {
            Some(manual) => manual.until?,
            None => now,
        };
        let in_the_way = fixtures.iter().filter(|fixture| {
            let other = &fixture.load;
            let rival = other.id == load.id || (other.group.is_some() && other.group == load.group);
            rival || (Some(&other.id) == load.after.as_ref() && other.cycle().is_some())
        });
        let start = in_the_way
            .map(Fixture::end)
            .chain(appliance.min_off_until())
            .fold(job.span.start.max(free_from).max(now), Time::max);
        let own = fixtures.iter().filter(|fixture| fixture.load.id == load.id && fixture.key == Some(job.key));
        let given: Kwh = own.map(|fixture| fixture.power * (fixture.end().min(job.span.end) - fixture.start)).sum();
        let work = appliance.work_left(job) - given.max(Kwh::ZERO) / load.power;
        let held_by_person = appliance.kept.manual.is_some() && free_from >= job.span.end;
        if work < TimeDelta::seconds(1) || job.hurried || job.cycle.is_some() || held_by_person {
            return None;
        }
        let goes_on = start == now && appliance.is_running() && appliance.is_powered();
        let has_rules = !(load.min_on + load.min_off).is_zero() || load.max_starts.is_some();
        let mut end = job.span.end - self.time_in_hand(appliance, Span::new(start, job.span.end), work);
        let manner = match appliance.cycle_shape() {
            Some(shape) => {
                if job.since <= now
                    && appliance.was_feasible(job, self.step)
                    && (start < end || job.key.origin == Origin::Paused)
                {
                    end = end.max(start + shape.run);
                }
                Manner::Cycle(shape)
            }
            None if appliance.least_power().is_some() && !has_rules => Manner::Variable,
            None => Manner::Switched {
                on_until: goes_on.then(|| appliance.min_on_until().unwrap_or(now)),
                // A job that was interrupted against the plan may start once more: the deadline counts for more.
                starts_left: load.max_starts.map(|most| most.saturating_sub(job.starts).max(u32::from(!goes_on))),
            },
        };
        let current = self.schedule.as_ref().and_then(|schedule| schedule.job(&load.id, job.key));
        Some(Demand {
            load: load.clone(),
            key: job.key,
            span: Span::new(start, end.min(horizon.end)),
            work,
            manner,
            after: None,
            current: current
                .map(|plan| {
                    plan.runs.iter().filter(|run| !run.fixed).map(|run| (run.span(), run.power_kw)).collect::<Vec<_>>()
                })
                .filter(|runs| !runs.is_empty()),
        })
    }

    /// A job follows its leader's first job whose span reaches into its own, unless that one is over.
    fn link_followers(&self, demands: &mut [Demand]) {
        for index in 0..demands.len() {
            let span = Span::new(demands[index].key.opened, demands[index].span.end);
            let Some(leader) =
                self.appliances.iter().find(|other| Some(&other.load.id) == demands[index].load.after.as_ref())
            else {
                continue;
            };
            let on_record: Option<JobKey> = leader.job_leading(span).map(|job| job.key);
            demands[index].after = demands.iter().position(|other| {
                other.load.id == leader.load.id
                    && on_record.map_or(other.span.intersection(span).is_some(), |key| key == other.key)
            });
        }
    }
}

/// The open jobs, and those that the routine will open and that are due by `end`.
fn jobs_until(appliance: &Appliance, routine: &[Span], now: Time, end: Time) -> Vec<Job> {
    let open = appliance.kept.jobs.iter().filter(|job| job.is_pending() && job.span.start < end);
    let mut jobs: Vec<Job> = open.filter(|job| !(appliance.is_unplugged() && job.span.start <= now)).cloned().collect();
    let coming = routine
        .iter()
        .filter(|span| span.end <= end && appliance.has_routine_jobs() && appliance.routine_job(**span).is_none());
    for span in coming {
        // Only the very next job can be sized by today's readings.
        let is_next = Some(span) == routine.first();
        let need = match appliance.load.kind {
            LoadKind::Car(_) if appliance.load.windows.is_empty() && !is_next => continue,
            LoadKind::Car(_) if !is_next || appliance.is_unplugged() => appliance.later_charge_needed(),
            LoadKind::Car(_) => {
                let fast = appliance.kept.fast_charge.map_or(Kwh::ZERO, |fast| fast.remaining());
                appliance.usual_need(span.end) - appliance.credit(span.start) - fast
            }
            LoadKind::Tank(ref tank) if !is_next => appliance.load.power * tank.blind_run / 2.0,
            _ => appliance.usual_need(span.end),
        };
        jobs.push(Job::new(Origin::Routine, *span, need, now));
    }
    jobs
}

/// What energy left in the battery is worth at least: the price that the cheapest tenth of the slots stay under.
fn low_price(slots: &[SlotPlan]) -> Price {
    let mut prices: Vec<f64> = slots.iter().map(|slot| slot.import.price.0).collect();
    prices.sort_by(f64::total_cmp);
    Price(prices.get(prices.len() / 10).copied().unwrap_or_default())
}
