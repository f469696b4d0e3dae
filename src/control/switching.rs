//! From each load's wish to the commands that go out: the sun adds to the wishes, and groups and the guard take away.

use super::Controller;
use super::appliance::{Alert, Appliance, Surroundings};
use super::guard::{Claim, Gauge, Grant, PerLine};
use super::moment::Moment;
use super::sharing;
use super::wish::{Authority, Hindrance, Order, Wish};
use crate::model::device::{Command, Subject};
use crate::model::time::Time;
use crate::model::units::{Kw, Price};

/// A battery on its own logic that leaves more import than this is giving all that it can.
const COVERED: Kw = Kw(0.25);
/// An inverter that curtails holds the export within this.
const CURTAILED: Kw = Kw(0.2);

impl Controller {
    pub(super) fn switch(&mut self, is_replanning: bool, moment: &Moment) -> Vec<(Subject, Command)> {
        let (now, fuse) = (moment.now, self.settings.fuse);
        let wishes = self.wishes(is_replanning, moment);
        let claim = |(appliance, wish): (&Appliance, &Wish)| appliance.claim(wish, fuse.mains, moment);
        let mut claims: Vec<Claim> = self.appliances.iter().zip(&wishes).map(claim).collect();
        let rivals = sharing::rivals(&self.appliances, &claims);
        claims.iter_mut().zip(&rivals).filter(|(_, rival)| rival.is_some()).for_each(|(claim, _)| claim.wish = None);
        sharing::hand_over(&mut self.appliances, |index| claims[index].wish.is_some());

        let battery_wish = self.battery.as_ref().and_then(|battery| {
            battery.wish(self.schedule.as_deref(), self.has_unplanned_charging(&wishes, now), moment)
        });
        let battery_claim =
            self.battery.as_ref().map(|battery| battery.claim(battery_wish, self.even_shares(), moment));
        let cover =
            if battery_claim.is_some_and(|claim| claim.wish.is_none()) { self.battery_cover() } else { Kw::ZERO };
        claims.extend(battery_claim);
        let grants = self.guard.grant(
            &claims,
            self.gauges(moment),
            self.even_shares().map(|share| cover * share),
            fuse.grace,
            moment,
        );

        let alert = match (self.guard.is_shedding(), self.guard.is_overloaded()) {
            (true, _) => Alert::Shedding,
            (false, true) => Alert::Overloaded,
            (false, false) => Alert::Calm,
        };
        let mut commands = Vec::new();
        for (index, wish) in wishes.into_iter().enumerate() {
            let rival = rivals[index].map(|rival| Hindrance::Rival(self.appliances[rival].base.load.id.clone()));
            let appliance = &mut self.appliances[index];
            let base = &mut appliance.base;
            (base.order, base.hindrance) = match (grants[index], wish.order) {
                _ if rival.is_some() => (Order::Off, rival),
                (Grant::Run(power), Order::Run(_)) => (Order::Run(power), None),
                (Grant::Run(_) | Grant::Unasked, order) => (order, None),
                (Grant::NoRoom, _) => (Order::Off, Some(Hindrance::NoRoom)),
                (Grant::Shed, _) => (Order::Off, Some(Hindrance::Shed)),
            };
            base.wish = wish;
            let subject = Subject::Load(base.load.id.clone());
            commands.extend(
                appliance
                    .drive(alert, self.settings.reading_life, moment)
                    .into_iter()
                    .map(|command| (subject.clone(), command)),
            );
        }
        if let Some((battery, grant)) = self.battery.as_mut().zip(grants.last()) {
            let slot = self.schedule.as_ref().and_then(|schedule| schedule.slot_at(now));
            let planned_need = slot.map_or(Kw::ZERO, |slot| slot.grid - slot.battery);
            let order = battery.drive(battery_wish, *grant, planned_need, fuse.import_limit, moment);
            commands.extend(order.into_iter().chain(battery.take_query(moment)).map(|it| (Subject::Battery, it)));
        }
        // What makes room goes out before what takes it.
        commands.sort_by_key(|(_, command)| command.is_start());
        commands
    }

    pub(super) fn is_meter_lost(&self, moment: &Moment) -> bool {
        self.settings.metering.grid_power && self.house.is_meter_silent(moment, self.settings.reading_life)
    }

    fn wishes(&mut self, is_replanning: bool, moment: &Moment) -> Vec<Wish> {
        let around = Surroundings {
            schedule: self.schedule.as_deref(),
            is_replanning,
            is_meter_lost: self.is_meter_lost(moment),
            step: self.step,
            limit: self.settings.fuse.import_limit,
            leader: None,
        };
        let leader = |appliance: &Appliance| self.appliance(appliance.base.load.after.as_ref()?);
        let wish = |appliance: &Appliance| appliance.wish(moment, Surroundings { leader: leader(appliance), ..around });
        let mut wishes: Vec<Wish> = self.appliances.iter().map(wish).collect();
        let exported = self.exported(moment.now);
        if let Some(schedule) = &self.schedule {
            self.surplus.follow(&self.appliances, &mut wishes, exported, schedule, moment);
        }
        wishes
    }

    fn gauges(&self, moment: &Moment) -> PerLine<Option<Gauge>> {
        let (fuse, house, is_live) = (self.settings.fuse, &self.house, !self.settings.dry_run);
        let awaits_meter =
            is_live && self.settings.metering.grid_power && !house.is_settled(moment, self.settings.reading_life);
        let whole = fuse.import_limit.map(|limit| match house.grid.get().filter(|_| is_live) {
            Some(import) => Gauge { limit, import, read_at: house.grid.taken_at() },
            None => {
                let estimate = self.estimated_import(moment.now);
                // After a start, nothing is shed on an estimate while the first reading may still come.
                Gauge { limit, import: if awaits_meter { estimate.min(limit) } else { estimate }, read_at: None }
            }
        });
        // A meter that could show three phases, and has only ever shown one, is in a home with one.
        let phases = if house.phases_heard() > 1 { house.phases_heard().max(self.settings.metering.phases) } else { 1 };
        let limit = fuse
            .phase_limit
            .map(|amps| fuse.mains.power(amps))
            .or(fuse.import_limit.map(|limit| limit / phases as f64));
        let [first, second, third] = house.phases.map(|phase| {
            Some(Gauge {
                limit: limit.filter(|_| is_live)?,
                import: fuse.mains.power(phase.get()?),
                read_at: phase.taken_at(),
            })
        });
        [whole, first, second, third]
    }

    /// With no meter: the forecast, with only the sun that can be relied on, and what the loads may draw.
    fn estimated_import(&self, now: Time) -> Kw {
        let slot = self.schedule.as_ref().and_then(|schedule| schedule.slot_at(now));
        let outlook = slot.map_or_else(|| self.forecaster.outlook(now, self.step.slot_at(now)), |slot| slot.outlook);
        let loads = self.appliances.iter().map(|appliance| {
            let base = &appliance.base;
            let ordered =
                base.order.power().filter(|_| base.switch.answers() && base.stalled.is_none()).unwrap_or_default();
            ordered.max(base.draw).max(appliance.unheard_draw())
        });
        // The plan's forecast goes on from the last load that the meter showed, which may have ended long ago.
        self.forecaster.usual_base(now) - outlook.pv_low
            + loads.sum()
            + self.battery.as_ref().map_or(Kw::ZERO, |battery| battery.estimated_power())
    }

    /// The battery is taken to be on all phases alike.
    fn even_shares(&self) -> PerLine<f64> {
        let share = 1.0 / f64::from(self.settings.fuse.mains.phases);
        [1.0, share, share, share]
    }

    /// How much more a battery on its own logic would give if a load started.
    fn battery_cover(&self) -> Kw {
        let battery = self.battery.as_ref().filter(|_| self.house.grid.get().is_some_and(|grid| grid < COVERED));
        battery.map_or(Kw::ZERO, |battery| (battery.own_help() + battery.power.get().unwrap_or_default()).max(Kw::ZERO))
    }

    /// One battery should not be emptied into another unless the plan says so.
    fn has_unplanned_charging(&self, wishes: &[Wish], now: Time) -> bool {
        self.appliances.iter().zip(wishes).any(|(Appliance { base, kind, .. }, wish)| {
            let is_planned = self.schedule.as_ref().is_some_and(|schedule| schedule.is_running(&base.load.id, now));
            let is_charging =
                base.is_drawing || (wish.order.runs() && base.hindrance.is_none() && base.switch.answers());
            kind.works_by_energy() && is_charging && (wish.by == Authority::Sun || !is_planned)
        })
    }

    /// The sun that nothing in the house uses. The battery has first call on it, and what it gives is no surplus.
    fn exported(&self, now: Time) -> Option<Kw> {
        self.settings.pv.as_ref().filter(|_| !self.settings.dry_run)?;
        let exported = self.battery_power().min(Kw::ZERO) - self.house.grid.get()?;
        // An inverter that curtails at a negative price hides its surplus from the meter.
        let slot = self.schedule.as_ref()?.slot_at(now).filter(|slot| slot.export.price < Price::ZERO);
        let curtailed =
            slot.zip(self.house.pv.get()).filter(|_| exported.abs() < CURTAILED).map(|(slot, pv)| slot.outlook.pv - pv);
        Some(exported + curtailed.unwrap_or_default().max(Kw::ZERO))
    }

    pub(super) fn battery_power(&self) -> Kw {
        self.battery.as_ref().and_then(|battery| battery.power.get()).unwrap_or_default()
    }
}
