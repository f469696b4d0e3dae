//! `wattwhen init`

mod draft;
mod script;

use std::fs::{self, OpenOptions};
use std::io::{self, BufRead, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use chrono_tz::Tz;
use clap::{Arg, ArgMatches, Command};

use super::ConfigArg;
use super::failure::{Failure, Outcome, print};
use crate::text;
use draft::Draft;
use script::{Answers, Blank, Form, QUESTIONS, Question};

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
    flags: Flags,
}

/// One flag for each question.
#[derive(Debug)]
struct Flags(Answers);

impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        command.next_help_heading("Answers").args(QUESTIONS.iter().map(|question| {
            let name = match question.form {
                Form::Text => "TEXT",
                Form::Number => "NUMBER",
                Form::Device => "TYPE:TOPIC",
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

fn hint(blank: Blank, when_blank: &str) -> String {
    match blank {
        Blank::Refused(example) => format!("(such as {example})"),
        Blank::Skips(example) => format!("(such as {example}; may be {when_blank})"),
        Blank::Means(usual) => format!("[{usual}]"),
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
    try_folder(file).map_err(unwritable)?;
    let text = interview(&args.flags.0, person)?;
    if replaces {
        print(format_args!("The old file is kept as {}.", keep_copy(file).map_err(unwritable)?.display()))?;
    }
    // Written in place, a file keeps the owner and the mode that let the service read it.
    let mut options = OpenOptions::new();
    let opened = options.write(true).truncate(replaces).create_new(!replaces).mode(0o640).open(file);
    opened
        .and_then(|mut opened| opened.write_all(text.as_bytes()).and_then(|()| opened.sync_all()))
        .map_err(unwritable)?;
    if text.contains("[loads.") && !text.contains("[mqtt]") {
        print(
            "No plug can reach the built-in broker yet: it needs --username and --password, or use your own --broker.",
        )?;
    }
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

/// Asks `person` whatever no flag answers.
fn interview(flags: &Answers, mut person: Option<impl BufRead>) -> Result<String, Failure> {
    let (mut draft, mut place, mut earlier) = (Draft::new(), 0, Vec::new());
    while let Some(mut question) = QUESTIONS.get(place).copied() {
        if let Some(zone) = (question.flag == "timezone").then(system_zone).flatten() {
            question.blank = Blank::Means(zone.name());
        }
        let (given, flag) = (flags.get(question.flag).map(|answer| answer.trim()), question.flag);
        match ((question.applies)(&draft.answers), given, &mut person) {
            (false, None, _) => {}
            (false, Some(_), _) => {
                return Err(Failure::Input(format!("--{flag} has no use with the other answers; remove it")));
            }
            (true, None, Some(person)) => {
                let Some(next) = ask(person, &question, &draft)? else {
                    (place, draft) = earlier.pop().unwrap_or((place, draft));
                    continue;
                };
                earlier.push((place, std::mem::replace(&mut draft, next)));
            }
            (true, ..) => {
                let next = draft.with(&question, given.unwrap_or_default());
                draft = next.map_err(|cause| Failure::Input(format!("--{flag}: {cause}")))?;
            }
        }
        place += 1;
    }
    draft.finish().map_err(|mistakes| Failure::Input(format!("the answers do not fit together:\n{mistakes}")))
}

/// Asks until the answer is good. None means that the person wants the question before.
fn ask(person: &mut impl BufRead, question: &Question, draft: &Draft) -> Result<Option<Draft>, Failure> {
    loop {
        let answer = prompt_for(person, &format!("{} {}", question.meaning, hint(question.blank, "left empty")))?;
        if answer.eq_ignore_ascii_case("back") {
            return Ok(None);
        }
        match draft.with(question, &answer) {
            Ok(next) => return Ok(Some(next)),
            Err(cause) => {
                writeln!(io::stderr(), "  {cause}\n  Try again, or type back to change an earlier answer.").ok()
            }
        };
    }
}

fn prompt_for(person: &mut impl BufRead, prompt: &str) -> Result<String, Failure> {
    write!(io::stderr(), "{prompt}: ").ok();
    let mut line = Vec::new();
    match person.read_until(b'\n', &mut line) {
        Ok(1..) => Ok(text::decode(&line).trim().to_owned()),
        _ => Err(Failure::input("\nthe answers ended early, so nothing was written")),
    }
}

/// None for UTC, which is what a machine says when nobody has set its zone.
fn system_zone() -> Option<Tz> {
    let linked = || Some(fs::read_link("/etc/localtime").ok()?.to_str()?.split_once("zoneinfo/")?.1.to_owned());
    let name = std::env::var("TZ").ok().or_else(linked)?;
    name.trim_start_matches(':').parse().ok().filter(|_| !name.ends_with("UTC"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    fn answer(lines: &[&str]) -> Result<String, Failure> {
        interview(&Answers::new(), Some(lines.join("\n").as_bytes()))
    }

    #[test]
    fn a_bad_answer_is_asked_for_again_and_leaves_no_trace() {
        let home = ["Atlantis", "Europe/Vienna", "", "14 kW", "14"];
        let prices = ["oracle", "awattar", "FR", "AT", "0,09", "0.2", "20"];
        let boiler = ["plug", "tasmota:boiler", "2400", "2.4", "22:00 – 1:00", "4h", "1h30m"];
        let text = answer(&[&home[..], &prices, &["", "", ""], &boiler, &["", "\n"]].concat()).unwrap();
        let config = Config::example(&text);
        assert_eq!((config.home.zone, config.loads[0].0.power.0), (Tz::Europe__Vienna, 2.4));
        for line in ["add_per_kwh = 0.09", "vat_percent = 20", "run = \"1h30m\""] {
            assert!(text.contains(line), "{text}");
        }
    }

    #[test]
    fn an_answer_that_leads_to_a_dead_end_can_be_taken_back() {
        let in_euros = ["Europe/London", "EUR", "", "octopus", "C", "AGILE-24-10-01"];
        let in_pounds = ["back", "back", "back", "back", "GBP", "", "octopus", "C", "AGILE-24-10-01"];
        let text = answer(&[&in_euros[..], &in_pounds, &[""; 7]].concat()).unwrap();
        assert_eq!(Config::example(&text).home.currency, "GBP");
    }

    #[test]
    fn answers_that_end_early_make_no_file() {
        assert_eq!(answer(&["Europe/Vienna", "EUR"]).unwrap_err().status(), 2);
    }
}
