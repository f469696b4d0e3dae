//! Whether the car is at its charger, and what its coming and going means for its jobs.

use chrono::TimeDelta;

use super::{Place, Vehicle, WAKING};
use crate::control::appliance::Base;
use crate::control::job::{Ending, Job};
use crate::control::kinds::Kind;
use crate::control::moment::Moment;
use crate::model::time::{Span, Time};
use crate::model::units::Kwh;

/// A charger that found no car is tried again after this long.
const TRY_AGAIN: TimeDelta = TimeDelta::hours(2);

impl Vehicle {
    pub(super) fn hear_plugged_in(&mut self, base: &mut Base, is_plugged_in: bool, now: Time) {
        self.plugged_in.set(is_plugged_in, now);
        base.is_away = !is_plugged_in;
        let before = self.kept.place;
        match (before, is_plugged_in) {
            (Place::Home, true) | (Place::Away { .. }, false) => return,
            (Place::Away { since }, true) => {
                self.kept.charge.iter_mut().for_each(|charge| charge.note_return(Span::new(since, now)))
            }
            (Place::Home, false) => self.leave(base, now),
            (Place::Unknown, _) => {}
        }
        let is_back = is_plugged_in && before != Place::Unknown;
        for job in base.jobs.iter_mut().filter(|job| job.is_open() && is_back && !job.seen_working) {
            (job.since, job.unscheduled_at, job.done) = (now, now, Kwh::ZERO);
        }
        self.arrived_at = is_plugged_in.then_some(now);
        // A charger may say "off" a moment before it says that the car has left.
        base.manual.take_if(|manual| manual.by_button && before != Place::Unknown);
        (self.kept.place, base.is_unsaved) =
            (if is_plugged_in { Place::Home } else { Place::Away { since: now } }, true);
    }

    /// The word that it has left expires, as the sensor may have died. Then the charger is tried now and then,
    /// unless it is shared, as it might find the other car.
    pub(super) fn look_for_car(&mut self, base: &mut Base, moment: &Moment) {
        let is_shared = base.load.shared_device.is_some();
        if self.may_be_away(base) && !is_shared {
            if base.is_seen_drawing() {
                self.hear_plugged_in(base, true, moment.now);
            } else if base.has_drawn_nothing_for(WAKING, moment) {
                self.missed_at = Some(moment.now);
            }
        }
        self.missed_at.take_if(|at| moment.reached(*at + TRY_AGAIN));
        let is_taken_for_away =
            self.has_left() && base.load.device.reports_plugged_in && (is_shared || self.missed_at.is_some());
        base.is_away = self.plugged_in.get().map_or(is_taken_for_away, |is_plugged_in| !is_plugged_in);
    }

    pub(super) fn has_left(&self) -> bool {
        matches!(self.kept.place, Place::Away { .. })
    }

    /// The car is about to be driven, so what went into it no longer counts.
    fn leave(&mut self, base: &mut Base, now: Time) {
        self.says_full.clear();
        // A cancel does not outlast the trip.
        base.jobs.retain(|job| job.is_open() || !job.span.contains(now));
        (self.kept.fast_charge, self.kept.credit, self.kept.had_enough_at) = (None, None, None);
        for job in base.open_jobs().cloned().collect::<Vec<_>>() {
            match (job.key.origin, base.job_mut(job.key)) {
                (origin, Some(open)) if now < job.span.end && !job.is_open_ended => {
                    let asked = job.asked.map(|_| job.remaining());
                    *open = Job { key: job.key, asked, ..Job::new(origin, job.span, now) }
                }
                _ => base.close_job(job.key, if job.under_way { Ending::Missed } else { Ending::Waived }),
            }
        }
    }
}
