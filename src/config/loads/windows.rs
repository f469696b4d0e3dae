//! A load's `window`: one, or several a day.

use crate::config::document::Value;
use crate::config::values::{FromValue, parse_window};
use crate::model::calendar::Window;

const MOST: usize = 6;

/// A list of windows, or text with commas between them, which is all that a variable can hold.
pub struct Written(Vec<Window>);

impl FromValue for Written {
    fn from_value(value: &Value) -> Result<Self, String> {
        let texts = Vec::<String>::from_value(value).ok();
        let windows = texts.and_then(|texts| texts.join(",").split(',').map(parse_window).collect());
        windows.map(Self).ok_or_else(|| {
            "is not a window; write it like \"22:00-07:00\", or several like [\"06:00-08:00\", \"17:00-20:00\"]"
                .to_owned()
        })
    }
}

/// In the order in which they open.
pub fn read(Written(mut windows): Written) -> Result<Vec<Window>, String> {
    if windows.len() > MOST {
        return Err(format!("has {} windows, and the limit is {MOST}; remove some", windows.len()));
    }
    windows.sort_by_key(|window| window.start);
    for (position, window) in windows.iter().enumerate() {
        if let Some(earlier) = windows[..position].iter().find(|earlier| earlier.overlaps(*window)) {
            return Err(format!("has \"{earlier}\" and \"{window}\", which overlap; shorten one, or join them"));
        }
    }
    Ok(windows)
}
