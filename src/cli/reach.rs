//! Reaching Home Assistant before there is a configuration, for `init` and `discover`.

use std::path::{Path, PathBuf};

use super::block_on;
use super::failure::Failure;
use crate::config::devices::preset::Preset;
use crate::finder::Finder;
use crate::homeassistant::api::{Error, Server, Survey};
use crate::model::secret::Secret;

const TOKEN_VARIABLE: &str = "WATTWHEN__HOMEASSISTANT__TOKEN";
pub const WHERE_TOKENS_ARE: &str = "make a long-lived one in Home Assistant, in your profile under Security";

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Access {
    /// Home Assistant's address, such as http://homeassistant.local:8123
    #[arg(long = "homeassistant", value_name = "URL")]
    pub url: Option<String>,
    /// A long-lived token from your profile there; the variable keeps it out of the shell's history
    #[arg(long, value_name = "TOKEN", env = TOKEN_VARIABLE, hide_env_values = true, value_parser = secret)]
    pub homeassistant_token: Option<Secret>,
    /// Trust this authority for Home Assistant's certificate
    #[arg(long, value_name = "FILE", requires = "url")]
    pub homeassistant_ca_file: Option<PathBuf>,
}

pub fn secret(text: &str) -> Result<Secret, std::convert::Infallible> {
    Ok(Secret::new(text))
}

impl Access {
    /// None without an address.
    pub fn server(&self) -> Result<Option<Server>, Failure> {
        let token = self.homeassistant_token.clone().filter(|token| !token.expose().trim().is_empty());
        match (&self.url, token) {
            // The variable may be set for the daemon.
            (None, Some(_)) if std::env::var_os(TOKEN_VARIABLE).is_none() => {
                Err(Failure::input("--homeassistant-token needs an address; add --homeassistant URL"))
            }
            (None, _) => Ok(None),
            // Every token starts so. As a host's name it would go to a name server, and into the error.
            (Some(url), _) if url.trim().starts_with("eyJ") => {
                Err(Failure::input("--homeassistant got a token; give it the address, and the token after that"))
            }
            (Some(_), None) => Err(Failure::Input(format!("--homeassistant-token is needed; {WHERE_TOKENS_ARE}"))),
            (Some(url), Some(token)) => Server::new(url, token, self.homeassistant_ca_file.clone())
                .map(Some)
                .map_err(|cause| Failure::Input(format!("--homeassistant {cause}"))),
        }
    }
}

/// The household's own presets are beside `config_file`.
pub fn find(server: &Server, config_file: &Path) -> Result<Finder, Failure> {
    let survey = block_on(async {
        Survey::fetch(server).await.map_err(|error| match error {
            Error::TokenRefused => {
                Failure::Input(format!("Home Assistant refuses the token; copy all of it, or {WHERE_TOKENS_ARE}"))
            }
            Error::Starting => Failure::Other(format!("{error}; try again in a minute")),
            _ => Failure::other(error),
        })
    })?;
    let folder = config_file.parent().unwrap_or(Path::new(""));
    let load = |id: &String| Preset::load(id, folder).inspect_err(|cause| tracing::warn!("preset {id} {cause}")).ok();
    Ok(Finder::new(survey, &Preset::ids(folder).iter().filter_map(load).collect::<Vec<_>>()))
}
