//! `wattwhen init`

mod connection;
mod draft;
mod ending;
mod forms;
mod interview;
mod known;
mod script;

use std::fs::{self, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches, Command};

use super::ConfigArg;
use super::failure::{Failure, Outcome, print};
use super::reach::Access;
use super::talk::plain;
use crate::finder::Role;
use draft::Draft;
use ending::Finished;
use interview::{hint, interview, prompt_for};
use known::Known;
use script::{Answers, Form, QUESTIONS, Question};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Replace the file if there is one; a copy is kept beside it
    #[arg(long)]
    force: bool,
    /// Ask nothing, and take the usual answer where no flag gives one
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    flags: Flags,
}

/// One flag for each question.
#[derive(Debug)]
struct Flags(Answers);

impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        command.next_help_heading("Answers").args(QUESTIONS.iter().map(|question| {
            let name = match question.form {
                Form::Text | Form::Source => "TEXT",
                Form::YesOrNo => "yes|no",
                Form::Number => "NUMBER",
                Form::Device(Role::Battery) => "PRESET",
                Form::Device(_) => "TYPE:TOPIC|ENTITY|PRESET",
            };
            let help = format!("{} {}", question.meaning, hint(question.blank, "left out"));
            Arg::new(question.flag).long(question.flag).value_name(name).allow_negative_numbers(true).help(help)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |question: &Question| Some((question.flag, matches.get_one::<String>(question.flag)?.clone()));
        Ok(Self(QUESTIONS.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| self.0.extend(flags.0))
    }
}

pub fn run(args: Args) -> Outcome {
    let file = &args.config.config;
    let mut person = (!args.yes && io::stdin().is_terminal()).then(|| io::stdin().lock());
    let replaces = file.exists();
    if replaces && !args.force {
        let prompt = format!("{} exists. Replace it, and keep a copy? [no]", file.display());
        let answer = person.as_mut().map(|person| prompt_for(person, &prompt)).transpose()?;
        if !answer.is_some_and(|answer| ["y", "yes"].contains(&answer.to_lowercase().as_str())) {
            return Err(Failure::Input(format!("{}: it exists; add --force to replace it", file.display())));
        }
    }
    let unwritable = |error| {
        Failure::Other(format!("{}: cannot write it: {error}; use sudo, or name another --config", file.display()))
    };
    // Better to fail before the questions than after them.
    if person.is_some() {
        try_folder(file).map_err(unwritable)?;
    }
    let (flags, connection) = (&args.flags.0, connection::open(&args.access, file, person.as_mut())?);
    let known = connection.as_ref().map(|it| Known::new(&it.finder, flags, person.is_some())).unwrap_or_default();
    let finished = interview(Draft::new(file, connection.as_ref()), flags, &known, person)?.finish();
    let Finished { text, notes } =
        finished.map_err(|mistakes| Failure::Input(format!("the answers do not fit together:\n{mistakes}")))?;
    try_folder(file).map_err(unwritable)?;
    if replaces {
        print(format_args!("The old file is kept as {}.", keep_copy(file).map_err(unwritable)?.display()))?;
    }
    // Written in place, a file keeps the owner and the mode that let the service read it.
    let mut options = OpenOptions::new();
    let opened = options.write(true).truncate(replaces).create_new(!replaces).mode(0o640).open(file);
    opened
        .and_then(|mut opened| opened.write_all(text.as_bytes()).and_then(|()| opened.sync_all()))
        .map_err(unwritable)?;
    notes.iter().chain(&known.notes).try_for_each(|note| print(plain(note)))?;
    print(format_args!("Wrote {0}. Read it through, then try it: wattwhen doctor --config {0}", file.display()))
}

/// Makes the file's folder, and tries that it can be written to.
fn try_folder(file: &Path) -> io::Result<()> {
    let mut folder = std::path::absolute(file)?;
    folder.pop();
    fs::create_dir_all(&folder)?;
    tempfile::tempfile_in(&folder).map(drop)
}

fn keep_copy(file: &Path) -> io::Result<PathBuf> {
    let mut names = (1..=u16::MAX).map(|number| file.with_added_extension(format!("old-{number}")));
    let copy = names.find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
    fs::copy(file, &copy)?;
    Ok(copy)
}
