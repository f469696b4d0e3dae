//! Sharing out the expected room under the import limit, and keeping the loads of a group apart.
//!
//! A plan already respects both. This holds them in the moments that no plan foresaw, such as a fast charge.

use super::appliance::Appliance;
use super::decision::{Decision, Standing, Why};
use crate::model::time::Time;
use crate::model::units::Kw;

/// Plans are rounded to about this.
pub const SLACK: Kw = Kw(0.01);

/// The loads that want to run or cannot be stopped, the strongest claim first.
pub fn pecking_order(appliances: &[Appliance], wishes: &[Decision], now: Time) -> Vec<(usize, Standing)> {
    let claims =
        appliances.iter().zip(wishes).enumerate().filter(|(_, (_, wish))| wish.runs() || wish.power > Kw::ZERO);
    let mut order: Vec<_> = claims.map(|(index, (appliance, wish))| (index, appliance.standing(wish, now))).collect();
    order.sort_by_key(|&(index, standing)| {
        (standing, appliances[index].load.rank, wishes[index].why != Why::CatchingUp, !appliances[index].is_running())
    });
    order
}

/// `room` is what all loads together may draw; none where there is no limit.
pub fn share(appliances: &[Appliance], wishes: &mut [Decision], room: Option<Kw>, now: Time) {
    let mut left = room.unwrap_or(Kw(f64::INFINITY));
    let mut granted: Vec<usize> = Vec::new();
    for (index, standing) in pecking_order(appliances, wishes, now) {
        let appliance = &appliances[index];
        let least = appliance.least_power().unwrap_or(wishes[index].power);
        let rival = granted
            .iter()
            .map(|other| &appliances[*other].load)
            .find(|other| other.group.is_some() && other.group == appliance.load.group);
        match rival {
            _ if standing.is_protected() => {}
            Some(rival) => wishes[index] = Decision::off(Why::GroupBusy(rival.id.clone())),
            // The sun's followers run on a surplus that was measured.
            None if standing != Standing::Opportunist && least > left + SLACK => {
                let largest = granted.iter().max_by(|a, b| wishes[**a].power.0.total_cmp(&wishes[**b].power.0));
                wishes[index] = Decision::off(Why::NoRoom(largest.map(|other| appliances[*other].load.id.clone())));
            }
            None => {}
        }
        let wish = &mut wishes[index];
        if wish.on == Some(false) {
            continue;
        }
        if wish.on.is_some() && standing != Standing::Opportunist && wish.power > left + SLACK {
            wish.power = appliance.settable(left).max(least);
        }
        left -= wish.power;
        granted.push(index);
    }
}
