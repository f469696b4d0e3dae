//! The first two questions, whose answers open Home Assistant.

use std::io::{self, BufRead, Write};
use std::path::Path;

use super::interview::prompt_for;
use crate::cli::failure::Failure;
use crate::cli::reach::{self, Access, WHERE_TOKENS_ARE};
use crate::finder::{Block, Finder};
use crate::model::secret::Secret;

const ADDRESS: &str =
    "If you have Home Assistant, its address (such as http://homeassistant.local:8123; may be left empty)";

pub struct Connection {
    /// `[homeassistant]`, with the token.
    pub table: String,
    pub finder: Finder,
}

/// None for a home without Home Assistant. A person may try again, unless a flag gave the address.
pub fn open(flags: &Access, file: &Path, person: Option<&mut impl BufRead>) -> Result<Option<Connection>, Failure> {
    let Some(person) = person else { return connect(flags, file) };
    let mut access = flags.clone();
    loop {
        if access.url.is_none() {
            access.url = Some(prompt_for(person, ADDRESS)?).filter(|url| !url.is_empty());
        }
        if access.url.is_none() {
            return Ok(None);
        }
        if access.homeassistant_token.is_none() {
            let token = prompt_for(person, &format!("Its token ({WHERE_TOKENS_ARE})"))?;
            access.homeassistant_token = Some(Secret::new(token));
        }
        match connect(&access, file) {
            Err(cause) if flags.url.is_none() => writeln!(io::stderr(), "  {cause}").ok(),
            outcome => return outcome,
        };
        access = Access::default();
    }
}

fn connect(access: &Access, file: &Path) -> Result<Option<Connection>, Failure> {
    let Some(server) = access.server()? else { return Ok(None) };
    let finder = reach::find(&server, file)?;
    let ca_file = access.homeassistant_ca_file.as_ref().and_then(|file| std::path::absolute(file).ok());
    let keys = [
        ("url", access.url.as_deref()),
        ("token", access.homeassistant_token.as_ref().map(Secret::expose)),
        ("ca_file", ca_file.as_ref().and_then(|file| file.to_str())),
    ];
    let table = Block {
        remarks: vec!["The token opens your Home Assistant, so take it out before you share this file.".to_owned()],
        table: "homeassistant".to_owned(),
        keys: keys.into_iter().filter_map(|(key, text)| Some((key, text?.trim().into()))).collect(),
    };
    Ok(Some(Connection { table: table.active(), finder }))
}
