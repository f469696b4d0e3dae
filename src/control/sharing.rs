//! Keeping apart the loads of a group, and handing a shared device to the load that needs it.
//!
//! A plan already keeps them apart. This holds in the moments that no plan foresaw, such as a fast charge.

use super::appliance::{Appliance, Hold};
use super::guard::{Claim, Standing};
use super::wish::Order;

/// For each load, the stronger rival that runs in its place.
pub fn rivals(appliances: &[Appliance], claims: &[Claim]) -> Vec<Option<usize>> {
    let mut order: Vec<usize> = (0..appliances.len()).filter(|index| claims[*index].wish.is_some()).collect();
    order.sort_by_key(|index| claims[*index].precedence(claims[*index].is_on));
    let mut holds: Vec<Option<Hold>> = appliances.iter().map(Appliance::hold_on_group).collect();
    let mut rivals = vec![None; appliances.len()];
    // A slow device runs on for a while after its run is over.
    for ((hold, claim), Appliance { base, .. }) in holds.iter_mut().zip(claims).zip(appliances) {
        let lingers = claim.is_slow() && claim.wish.is_none() && claim.answers && base.is_drawing;
        *hold = if lingers && base.load.group.is_some() { Some(Hold::Firm) } else { *hold };
    }
    for index in order {
        let (load, claim) = (&appliances[index].base.load, &claims[index]);
        let is_in_the_way = |other: &usize| {
            let holds = holds[*other].is_some_and(|hold| hold == Hold::Firm || !claim.is_pressing);
            holds && *other != index && appliances[*other].base.load.excludes(load)
        };
        let must_not_be_cut = claim.standing == Standing::StartedCycle && (claim.is_on || claim.may_be_starting);
        rivals[index] = (0..appliances.len()).find(is_in_the_way).filter(|_| !must_not_be_cut);
        // What does not answer holds nobody up, unless it is the very device that the other needs.
        if rivals[index].is_none() && (claim.answers || load.shared_device.is_some()) {
            holds[index] = holds[index].filter(|_| must_not_be_cut).or(Some(Hold::Firm));
        }
    }
    rivals
}

/// Gives each shared device to the load that is to run, or else to one that is there.
pub fn hand_over(appliances: &mut [Appliance], is_to_run: impl Fn(usize) -> bool) {
    for index in 0..appliances.len() {
        let Some(holder) = other_holder(appliances, index) else { continue };
        let is_idle = appliances[holder].base.is_away && !appliances[index].base.is_away;
        if !is_to_run(holder)
            && (is_to_run(index) || is_idle)
            && let Ok([taker, giver]) = appliances.get_disjoint_mut([index, holder])
        {
            std::mem::swap(&mut taker.base.switch, &mut giver.base.switch);
            std::mem::swap(&mut taker.base.switch.abilities, &mut giver.base.switch.abilities);
            (taker.base.is_unsaved, giver.base.order) = (true, Order::Off);
        }
    }
}

/// After a start or new settings: sees that exactly one of the loads that share a device has it.
pub fn assign(appliances: &mut [Appliance]) {
    for index in 0..appliances.len() {
        appliances[index].base.switch.record.is_lent = other_holder(appliances, index).is_some();
    }
}

/// The first load that holds the device of the one at `index`, unless that is the load itself.
fn other_holder(appliances: &[Appliance], index: usize) -> Option<usize> {
    let load = &appliances[index].base.load;
    let holds = |Appliance { base, .. }: &Appliance| base.load.shares_device_with(load) && !base.switch.record.is_lent;
    appliances.iter().position(holds).filter(|holder| *holder != index)
}
