//! What a load tells the planner: running that is given, and work to place.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::job::{Job, Origin};
use crate::control::planning::{Demand, Fixture, Manner, Shape};
use crate::control::request::Mode;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh};

impl Appliance {
    /// Running that the planner must take as given. What waits for room begins at `free_at`.
    pub fn fixtures(&self, horizon: Span, free_at: Time) -> Vec<Fixture> {
        let (base, now) = (&self.base, horizon.start);
        if base.switch.is_lost() {
            return Vec::new();
        }
        let start = if base.hindrance.is_some() { free_at } else { now };
        let own = self.kind.fixtures(base, start, horizon);
        let hurried = base.active_job(now).filter(|job| job.hurried || job.under_way);
        let (start, shape, reason) = match (base.mode(), hurried, self.kind.programme()) {
            _ if !own.is_empty() => return own,
            (Mode::Auto | Mode::On, Some(job), Some(shape)) if !job.under_way => {
                (start, shape.clone(), "Runs now, as requested.")
            }
            (Mode::Auto, Some(job), None) => {
                let power = base.order.power().unwrap_or(base.load.power);
                let reason = if job.hurried { "Runs now, as requested." } else { "Goes on past its deadline." };
                (start, Shape::steady(self.kind.time_for(job.remaining(), power), power), reason)
            }
            (Mode::On, _, None) => {
                let until = base.manual.and_then(|manual| manual.until).unwrap_or(horizon.end);
                (now, Shape::steady(until - now, base.load.power), "Switched on by hand.")
            }
            (Mode::HandsOff, ..) if base.is_drawing => {
                (now, Shape::for_a_while(base.draw), "Runs outside wattwhen's control.")
            }
            _ => return Vec::new(),
        };
        Vec::from_iter(base.fixture(start, shape, reason, now))
    }

    /// The open jobs, and those that the routine will open and that are due by the end of `horizon`.
    pub fn jobs_within(&self, routine: &[Span], horizon: Span) -> Vec<Job> {
        let (base, now) = (&self.base, horizon.start);
        let open = base
            .open_jobs()
            .filter(|job| (job.under_way || job.span.start < horizon.end) && !(base.is_away && job.span.start <= now));
        let coming = routine
            .iter()
            .filter(|span| span.end <= horizon.end && self.routine_job(**span, now).is_none())
            .map(|span| {
                let job = Job::new(Origin::Routine, *span, now);
                Job { need: Some(self.kind.need(base, &job, now)), ..job }
            });
        open.cloned().chain(coming).collect()
    }

    /// None where there is nothing for the planner to place. It ends `in_hand` before the deadline.
    pub fn demand(
        &self,
        job: &Job,
        fixtures: &[Fixture],
        horizon: Span,
        step: SlotLength,
        in_hand: impl FnOnce(Span, TimeDelta) -> TimeDelta,
    ) -> Option<Demand> {
        let (base, load, now) = (&self.base, &self.base.load, horizon.start);
        let free_from = base.manual.map_or(Some(now), |manual| self.mode_end(manual, now))?;
        let in_the_way = fixtures.iter().filter(|fixture| {
            let is_leader = Some(&fixture.load.id) == load.after.as_ref() && fixture.is_programme;
            fixture.load.id == load.id || load.excludes(&fixture.load) || is_leader
        });
        let earliest = job.span.start.max(free_from).max(now);
        let (pace, busy_until) = (load.device.pace, base.switch.busy_until());
        let rests_until = base.min_off_until().max(base.switch.rests_until());
        let start = in_the_way.map(Fixture::end).chain(rests_until).fold(earliest, Time::max);
        let work = self.work_left(job) - self.given(job, fixtures, now) / load.power;
        let is_held_by_person = base.manual.is_some() && free_from >= job.span.end;
        if work < TimeDelta::seconds(1) || base.is_done(job) || job.hurried || job.under_way || is_held_by_person {
            return None;
        }
        let is_on = base.switch.is_powered() || (pace.is_slow() && base.switch.may_be_closing(now));
        let goes_on = start == now && is_on && (base.order.runs() || base.order.position().is_none());
        let due = job.span.end - pace.lead().min(job.span.end - start - work).max(TimeDelta::zero());
        let free_at = busy_until.map_or(now, |until| until.max(now));
        let is_held = goes_on && free_at + pace.shortest_spell() > step.slot_at(now).end;
        let has_rules = !(load.min_on + load.min_off).is_zero() || load.max_starts.is_some();
        let (manner, end) = match (self.kind.programme(), self.kind.steps(base)) {
            (Some(shape), _) => {
                let may_run_late = job.since <= now
                    && self.was_feasible(job, step)
                    && (start < job.span.end || job.key.origin == Origin::Paused);
                (Manner::Cycle(shape.clone()), if may_run_late { due.max(start + shape.run) } else { due })
            }
            (None, steps) => {
                let switched = Manner::Switched {
                    on_until: goes_on.then(|| base.min_on_until().unwrap_or(now)),
                    // A job that was interrupted against the plan may start once more: the deadline counts for more.
                    starts_left: load.max_starts.map(|most| most.saturating_sub(job.starts).max(u32::from(!goes_on))),
                };
                let manner = steps.filter(|_| !has_rules).map_or(switched, Manner::Variable);
                (manner, due - in_hand(Span::new(start, due), work))
            }
        };
        Some(Demand {
            load: load.clone(),
            key: job.key,
            span: Span::new(start, end.min(horizon.end)),
            work,
            manner,
            held_at: is_held.then(|| base.offered.min(load.power)),
            rank: base.rank(),
            after: None,
            current: None,
        })
    }

    /// What `job` gets without being planned: from its fixtures or, in a store, from a job that is due sooner.
    fn given(&self, job: &Job, fixtures: &[Fixture], now: Time) -> Kwh {
        let is_shared = self.kind.fills_a_store() && job.span.start <= now;
        let own =
            fixtures.iter().filter(|it| it.load.id == self.base.load.id && (it.key == Some(job.key) || is_shared));
        let fixed: Kwh = own.map(|fixture| fixture.power * (fixture.end().min(job.span.end) - fixture.start)).sum();
        let sooner = self
            .base
            .due_jobs(now)
            .filter(|other| is_shared && (other.span.end, other.since) < (job.span.end, job.since));
        sooner.map(Job::remaining).fold(fixed.max(Kwh::ZERO), Kwh::max)
    }
}

impl super::Base {
    /// None for a run of no length.
    pub fn fixture(&self, start: Time, shape: Shape, reason: &'static str, now: Time) -> Option<Fixture> {
        let power: Kw = shape.steady_power().unwrap_or(self.load.power);
        let key = self.active_job(now).map(|job| job.key);
        (shape.run > TimeDelta::zero()).then(|| Fixture {
            load: self.load.clone(),
            key,
            start,
            shape,
            power,
            is_programme: false,
            reason,
        })
    }
}
