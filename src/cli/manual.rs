//! `wattwhen manual`, which packages are built with.

use std::io;
use std::path::{Path, PathBuf};

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use super::failure::{Failure, Outcome};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where the files go
    folder: PathBuf,
}

pub fn run(Args { folder }: Args) -> Outcome {
    write(&folder).map_err(|error| Failure::Other(format!("{}: cannot write there: {error}", folder.display())))
}

fn write(folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    clap_mangen::generate_to(Cli::command(), folder)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut Cli::command(), "wattwhen", folder)?;
    }
    Ok(())
}
