//! From an input to the planner's problem: how many whole slots each job reserves.

use chrono::TimeDelta;

use super::input::{Demand, Manner, PlanInput};
use super::pieces::{self, Piece};
use super::shape::Shape;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh, in_hours};
use crate::planner::{Job, JobKind, Problem, Profile};

/// Less than this of a slot is not worth a start, or a reservation.
const SLIVER: TimeDelta = TimeDelta::minutes(1);

#[derive(Clone, Debug, Default)]
pub struct Reservation {
    /// As time at full power, with partly used slots counted whole.
    work: TimeDelta,
    /// Added to the minimum on and off times, where a partial slot cut one short.
    spare_slots: usize,
    pub hint: Option<Vec<Kw>>,
}

impl Reservation {
    /// Reserves more if the pieces fall short though the planner `served` the job. Returns whether it did.
    pub fn widen(&mut self, demand: &Demand, pieces: &[Piece], served: bool, step: SlotLength) -> bool {
        let missing = pieces::missing(demand, pieces);
        let short = served && missing > TimeDelta::zero() && !matches!(demand.manner, Manner::Cycle(_));
        if short {
            self.work += if matches!(demand.manner, Manner::Variable(_)) {
                missing + step.duration() / 8
            } else {
                step.duration()
            };
        }
        let cramped = self.spare_slots == 0 && pieces::breaks_minimum_times(demand, pieces);
        self.spare_slots += usize::from(cramped);
        short || cramped
    }
}

impl PlanInput {
    /// A plan in force that still covers the work keeps its slots, so that it stays valid.
    pub(super) fn reservation(&self, demand: &Demand) -> Reservation {
        let slot = self.step.duration();
        let mut work = demand.work - pieces::tolerance(demand);
        let hint = demand.current.as_ref().map(|runs| {
            let mut powers = vec![Kw::ZERO; self.slots.len()];
            if let Manner::Cycle(shape) = &demand.manner {
                if let Some(start) = runs.first().map(|(span, _)| span.start.max(demand.span.start)) {
                    let hinted = powers.iter_mut().skip(self.index(start));
                    hinted.zip(self.profile(shape, start).profile_kw).for_each(|(power, mean)| *power = mean);
                }
                return powers;
            }
            let kept = pieces::still_needed(self, demand, runs);
            kept.iter().for_each(|piece| powers[piece.slot] = piece.power);
            if pieces::missing(demand, &kept).is_zero() && !kept.is_empty() {
                work = powers.iter().map(|power| *power * slot).sum::<Kwh>() / demand.load.power;
            }
            powers
        });
        Reservation { work, spare_slots: 0, hint }
    }

    pub(super) fn problem_for(&self, reservations: &[Reservation]) -> Problem {
        let mut base: Vec<Kw> = self.slots.iter().map(|slot| slot.outlook.base).collect();
        // The fuse is not trusted to sun that may not come.
        let mut unavailable: Vec<Kw> = self.slots.iter().map(|slot| slot.outlook.pv - slot.outlook.pv_low).collect();
        for fixture in &self.fixtures {
            for (index, slot) in
                self.slots.iter().enumerate().take(self.index(fixture.end()) + 1).skip(self.index(fixture.start))
            {
                let part = self.ahead(slot);
                let (energy, peak) = fixture.shape.within(fixture.start, part);
                base[index] += energy / part.length();
                unavailable[index] += peak - energy / part.length();
            }
        }
        let jobs = self.demands.iter().zip(reservations).enumerate();
        Problem {
            slot_minutes: self.step.minutes(),
            import_price: self.slots.iter().map(|slot| slot.import.price).collect(),
            export_price: self.slots.iter().map(|slot| slot.export.price).collect(),
            pv_kw: self.slots.iter().map(|slot| slot.outlook.pv).collect(),
            base_kw: base,
            import_limit_kw: self.limit,
            slot_limits_kw: self.limit.map(|limit| unavailable.iter().map(|part| limit - *part).collect()),
            jobs: jobs.map(|(index, (demand, reservation))| self.job(index, demand, reservation)).collect(),
            ..self.frame.clone()
        }
    }

    fn job(&self, index: usize, demand: &Demand, reservation: &Reservation) -> Job {
        let load = &demand.load;
        let (mut earliest, mut deadline) =
            (self.index(demand.span.start), self.index(demand.span.end - TimeDelta::milliseconds(1)) + 1);
        let first_end = self.step.slot_at(demand.span.start).end;
        let running = matches!(demand.manner, Manner::Switched { on_until: Some(_), .. })
            || demand.held_at.is_some()
            || reservation.hint.as_ref().is_some_and(|hint| hint.get(earliest) > Some(&Kw::ZERO));
        // A plan comes a moment after its slot has begun, and a slow device can still use that slot.
        let sliver = SLIVER.max(load.device.pace.shortest_spell() - SLIVER);
        let skips_sliver =
            first_end - demand.span.start < sliver && !running && demand.span.end - first_end >= demand.work;
        let slots = |time: TimeDelta| (in_hours(time) / in_hours(self.step.duration()) - 1e-6).ceil().max(0.0) as usize;
        let at_least = |time: TimeDelta| if time.is_zero() { 1 } else { slots(time) + reservation.spare_slots };
        let kind = match &demand.manner {
            Manner::Cycle(shape) => {
                let (kind, end) = self.cycle(shape, demand.span);
                deadline = end;
                kind
            }
            Manner::Switched { on_until, starts_left } => {
                let count = slots(reservation.work).max(1);
                let held =
                    |until: Time| if until > self.now { slots(until - self.step.slot_at(self.now).start) } else { 0 };
                earliest += usize::from(skips_sliver);
                JobKind::Interruptible {
                    power_kw: load.power,
                    slots: count,
                    min_on: at_least(demand.min_on()),
                    min_off: at_least(demand.min_off()),
                    max_starts: starts_left.map(|starts| starts as usize),
                    running: on_until.map(|until| held(until).min(count)),
                }
            }
            Manner::Variable(steps) => {
                earliest += usize::from(skips_sliver);
                JobKind::Variable {
                    energy_kwh: (load.power * reservation.work).max(Kwh(0.001)),
                    min_kw: steps.least,
                    max_kw: load.power,
                }
            }
        };
        // One device cannot do two jobs at once.
        let twin = |(other, rival): (usize, &Demand)| {
            other != index && rival.load.id == load.id && rival.span.intersection(demand.span).is_some()
        };
        let has_twin = self.demands.iter().enumerate().any(twin);
        let own_group = load.shared_device.as_ref().or(has_twin.then_some(&load.id)).map(|id| format!("load {id}"));
        Job {
            after: demand.after.map(|leader| self.job_id(leader)),
            rank: Some(demand.rank),
            group: load.group.clone().or(own_group),
            max_price: load.max_price,
            ..Job::new(
                self.job_id(index),
                kind,
                earliest,
                if demand.span.start < demand.span.end { deadline } else { earliest },
            )
        }
    }

    /// `boiler`, then `boiler.2` for its next job.
    fn job_id(&self, index: usize) -> String {
        let id = &self.demands[index].load.id;
        match self.demands[..index].iter().filter(|earlier| earlier.load.id == *id).count() {
            0 => id.to_string(),
            earlier => format!("{id}.{}", earlier + 1),
        }
    }

    /// A cycle starts when its span opens or at a later slot boundary. Returns the deadline as well.
    fn cycle(&self, shape: &Shape, span: Span) -> (JobKind, usize) {
        let (earliest, latest_start) = (self.index(span.start), span.end - shape.run);
        let first = self.profile(shape, span.start);
        let latest_slot = self.step.slot_at(latest_start).start;
        if latest_slot <= span.start {
            let deadline = if latest_start < span.start { earliest } else { earliest + first.profile_kw.len() };
            return (JobKind::Uninterruptible { profile: first, opening: None }, deadline);
        }
        let profile = self.profile(shape, latest_slot);
        let deadline = self.index(latest_slot) + profile.profile_kw.len();
        (JobKind::Uninterruptible { opening: (first != profile).then_some(first), profile }, deadline)
    }

    fn profile(&self, shape: &Shape, start: Time) -> Profile {
        let slot = self.step.slot_at(start);
        let start = if start - slot.start < SLIVER { slot.start } else { start };
        let parts = self.step.slots_over(Span::starting(start, shape.run)).map(|slot| shape.within(start, slot));
        // A slot of no power would read as the cycle not running there.
        let (profile_kw, peaks): (Vec<Kw>, Vec<Kw>) =
            parts.map(|(energy, peak)| ((energy / slot.length()).max(Kw(0.003)), peak.max(Kw(0.003)))).unzip();
        let differs = peaks.iter().zip(&profile_kw).any(|(peak, mean)| (*peak - *mean).abs() > Kw(1e-9));
        Profile {
            peak_kw: differs.then(|| peaks.iter().zip(&profile_kw).map(|(peak, mean)| peak.max(*mean)).collect()),
            profile_kw,
        }
    }
}
