//! An action that is ready to go out: filled in, fitted to its entity, and checked against what that shows.

use serde_json::{Value, json};

use super::action::{Action, Filling, Quantity, number};
use super::sensor::{self, find};
use crate::homeassistant::api::{State, States};
use crate::text::excerpt;

/// Each action that sets a choice, with the key of its data.
const CHOICES: [(&str, &str); 3] =
    [("select_option", "option"), ("set_operation_mode", "operation_mode"), ("set_hvac_mode", "hvac_mode")];
/// Inverters round a power in their own way, by up to this share.
const ROUNDING: f64 = 0.02;
/// A current is below this, and has to be met to the step.
const ROUNDED_FROM: f64 = 200.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub(super) action: Action,
    /// If it fails, the calls after it are not made.
    pub is_vital: bool,
    /// Why its number had to be changed to fit the entity's range.
    pub(super) clamped: Option<String>,
}

impl Call {
    /// The error names the entity, the cause and the remedy.
    pub(super) fn new(written: &Action, filling: Filling, states: &States) -> Result<Self, String> {
        let state = written.entity.as_deref().map(|id| find(states, id)).transpose()?;
        let with_max = |name: &str| if name == "max" { Some(state?.number("max")?.to_string()) } else { filling(name) };
        let mut call = Self { action: written.filled(&with_max), is_vital: false, clamped: None };
        let Some(state) = state else { return Ok(call) };
        if let Some((choice, options)) = call.choice().zip(state.options().filter(|options| !options.is_empty()))
            && !options.contains(&choice)
        {
            let options: Vec<_> = options.into_iter().map(|option| format!("\"{}\"", excerpt(option))).collect();
            return Err(format!("{written} has no option \"{}\"; use one of {}", excerpt(choice), options.join(", ")));
        }
        if let Some(amount) = call.amount() {
            call.fit(amount, written.quantity(), state)?;
        }
        Ok(call)
    }

    /// The message for Home Assistant.
    pub fn command(&self) -> Value {
        let Action { domain, service, entity, data, .. } = &self.action;
        let target = entity.as_ref().map_or(json!({}), |id| json!({"entity_id": id}));
        json!({"type": "call_service", "domain": domain, "service": service, "target": target, "service_data": data})
    }

    pub fn name(&self) -> String {
        let target = self.action.entity.as_ref().map(|id| format!(" on {id}")).unwrap_or_default();
        format!("{}.{}{target}", self.action.domain, self.action.service)
    }

    /// Whether its entity shows the result. None for an action that leaves no trace, such as a button or a script.
    pub(super) fn is_shown(&self, states: &States) -> Option<bool> {
        let (Action { domain, service, data, .. }, state) = (&self.action, self.state(states)?);
        if let Some(amount) = self.amount() {
            let step = state.number("step").unwrap_or(1.0) / 2.0;
            let slack = if amount.abs() < ROUNDED_FROM { step } else { step.max(amount.abs() * ROUNDING) };
            return Some(state.value.parse().is_ok_and(|shown: f64| (shown - amount).abs() < slack));
        }
        match service.strip_prefix("turn_") {
            Some(position) if data.is_empty() && sensor::SWITCHES.contains(&domain.as_str()) => {
                Some(state.value == position)
            }
            _ => self.choice().map(|choice| state.value == choice),
        }
    }

    /// The call that would bring its entity back to what it shows now, if there is one.
    pub(super) fn opposite(&self, states: &States) -> Option<Self> {
        let (state, mut action) = (self.state(states)?, self.action.clone());
        self.is_shown(states).filter(|_| state.is_available() && state.value != "unknown")?;
        match action.data.values_mut().next() {
            Some(value) if self.amount().is_some() => *value = number(state.value.parse().ok()?),
            Some(value) => *value = state.value.clone().into(),
            None => action.service = format!("turn_{}", state.value),
        }
        Some(Self { action, is_vital: false, clamped: None })
    }

    pub(super) fn state<'a>(&self, states: &'a States) -> Option<&'a State> {
        states.get(self.action.entity.as_ref()?)
    }

    /// Whether it sets a number to less than that shows; none where that cannot be told.
    pub(super) fn lowers(&self, states: &States) -> Option<bool> {
        Some(self.amount()? < self.state(states)?.value.parse().ok()?)
    }

    /// The number that it sets.
    pub(super) fn amount(&self) -> Option<f64> {
        let sets_number = self.action.service == "set_value" && self.action.domain.ends_with("number");
        let value = self.action.data.get("value").filter(|_| sets_number)?;
        value.as_f64().or_else(|| value.as_str()?.trim().parse().ok().filter(|amount: &f64| amount.is_finite()))
    }

    fn choice(&self) -> Option<&str> {
        let (_, key) = CHOICES.iter().find(|(service, _)| *service == self.action.service)?;
        self.action.data.get(*key)?.as_str()
    }

    /// A number that the household wrote out goes as it is, or not at all.
    fn fit(&mut self, amount: f64, quantity: Option<Quantity>, state: &State) -> Result<(), String> {
        let (entity, unit) = (self.action.to_string(), state.unit().map(excerpt).unwrap_or_default());
        let mut amount = match quantity {
            Some(Quantity::Watts) => in_unit(amount, 1000.0, sensor::POWER, state),
            Some(Quantity::Kilowatts) => in_unit(amount, 1.0, sensor::POWER, state),
            Some(Quantity::Amps) => in_unit(amount, 1.0, sensor::CURRENT, state),
            Some(Quantity::Percent) => in_unit(amount, 1.0, sensor::SHARE, state),
            _ => Some(amount),
        }
        .ok_or_else(|| format!("{entity} is in {unit}, which does not fit its value; use the placeholder for that"))?;
        // Rounding down never asks for more than the fuse guard has granted.
        if let Some(step) =
            state.number("step").filter(|step| *step > 0.0 && quantity.is_some_and(|it| it != Quantity::Own))
        {
            amount = (amount / step * (1.0 + 1e-9)).trunc() * step;
        }
        let [least, most] = [("min", f64::MIN), ("max", f64::MAX)].map(|(key, none)| state.number(key).unwrap_or(none));
        let fitted = amount.min(most).max(least);
        if (fitted - amount).abs() > 1e-6 {
            let range = format!("{entity} takes {least} to {most} {unit}");
            let complaint = format!("{}, not {}", range.trim_end(), number(amount));
            if quantity.is_none() {
                return Err(format!("{complaint}; correct the value"));
            }
            self.clamped = Some(format!("{complaint}; correct the power or the current in the configuration"));
        }
        self.action.data.insert("value".to_owned(), number(fitted));
        Ok(())
    }
}

/// `per` of the amount make one of our own unit. An entity that states no unit takes it as it is.
fn in_unit(amount: f64, per: f64, units: sensor::Units, state: &State) -> Option<f64> {
    state.unit().map_or(Some(amount), |name| Some(amount / per * sensor::unit(units, name)?.per))
}
