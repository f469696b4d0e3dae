//! How large prices are in a currency. This only sizes limits and first guesses; it never converts a price.

use super::units::Price;

/// Very roughly, how many units of the currency buy what a euro buys.
pub fn magnitude(currency: &str) -> Option<f64> {
    Some(match currency {
        "EUR" | "GBP" | "CHF" | "USD" => 1.0,
        "AUD" | "NZD" | "CAD" | "SGD" | "BGN" | "BAM" => 2.0,
        "PLN" | "RON" | "BRL" | "ILS" | "MYR" | "AED" | "SAR" => 5.0,
        "DKK" | "NOK" | "SEK" | "CNY" | "HKD" => 10.0,
        "CZK" | "ZAR" | "MXN" | "MDL" => 25.0,
        "TRY" | "UAH" | "THB" | "TWD" | "PHP" | "MKD" => 50.0,
        "INR" | "JPY" | "ISK" | "RSD" | "ALL" | "KES" => 130.0,
        "HUF" | "PKR" => 400.0,
        "KRW" | "CLP" => 1200.0,
        _ => return None,
    })
}

/// Beyond this, either way, a price is a mistake. Europe's exchanges stop at about half of it.
pub fn highest_price(currency: &str) -> Price {
    Price(10.0 * magnitude(currency).unwrap_or(30_000.0))
}
