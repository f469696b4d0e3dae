//! Devices behind Home Assistant or a maker's cloud, which obey late, report late and must not be told much.

use chrono::TimeDelta;

use super::dice::Dice;
use crate::control::Settings;
use crate::model::device::{Pace, Steering};
use crate::model::load::{Battery, Load};

/// What the way there and back may take of a device's time to confirm.
const NETWORK: TimeDelta = TimeDelta::seconds(3);

/// How slow a device really is. All zero for one on the home's broker.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cloud {
    pub obeys_after: TimeDelta,
    /// What it says is as it was at the last poll.
    pub polled_every: TimeDelta,
}

impl Cloud {
    pub fn is_polled(self) -> bool {
        !self.polled_every.is_zero()
    }

    /// From a command to the poll that shows it, at the worst.
    pub fn round_trip(self) -> TimeDelta {
        self.obeys_after + self.polled_every
    }
}

/// Slows most devices in two homes of five. Returns one for each load, and then the battery's.
pub fn slow_down(seed: u64, settings: &mut Settings) -> Vec<Cloud> {
    let dice = &mut Dice::new(seed, 3);
    let mut clouds = vec![Cloud::default(); settings.loads.len() + 1];
    if !dice.chance(0.4) {
        return clouds;
    }
    for index in 0..settings.loads.len() {
        let (earlier, [load, ..]) = settings.loads.split_at_mut(index) else { break };
        if let Some(first) = earlier.iter().position(|other| other.shares_device_with(load)) {
            (load.device, clouds[index]) = (earlier[first].device, clouds[first]);
        } else if !load.is_fixed() && load.auto_off.is_none() && dice.chance(0.75) {
            slow_load(dice, load);
            clouds[index] = within(dice, load.device.pace);
        }
    }
    if let Some(battery) = settings.battery.as_mut().filter(|_| dice.chance(0.85)) {
        slow_battery(dice, battery);
        clouds[settings.loads.len()] = within(dice, battery.device.pace);
    }
    clouds
}

fn slow_load(dice: &mut Dice, load: &mut Load) {
    let (confirms, between) = match load.car() {
        _ if dice.chance(0.25) => (20, if load.device.sets_current { 30 } else { 0 }),
        Some(_) => (dice.pick(&[60, 120, 180, 720]), dice.pick(&[60, 300, 900, 900, 3600])),
        None => (dice.pick(&[60, 120, 180]), dice.pick(&[0, 60, 300])),
    };
    let [confirms_within, between_writes] = [confirms, between].map(TimeDelta::seconds);
    load.device.pace = Pace { confirms_within, between_writes, lapses_after: None };
    load.device.sets_current &= dice.chance(0.75);
}

fn slow_battery(dice: &mut Dice, battery: &mut Battery) {
    let between = dice.pick(&[1, 5, 15, 30, 60]);
    let lapse = dice.pick(&[5, 15, 60]).max(between * 2);
    let device = &mut battery.device;
    device.pace = Pace {
        confirms_within: TimeDelta::seconds(dice.pick(&[20, 60, 300])),
        between_writes: TimeDelta::minutes(between),
        lapses_after: dice.chance(0.5).then(|| TimeDelta::minutes(lapse)),
    };
    device.steering = if device.sets_power() { Steering::Power } else { Steering::Mode };
}

/// It takes most of the time that its pace states.
fn within(dice: &mut Dice, pace: Pace) -> Cloud {
    let whole = (pace.confirms_within - NETWORK).num_seconds();
    let obeying = (whole as f64 * dice.pick(&[0.05, 0.15, 0.5])).ceil() as i64;
    Cloud { obeys_after: TimeDelta::seconds(obeying), polled_every: TimeDelta::seconds(whole - obeying) }
}
