//! Whole files, as a household writes them.

use std::collections::HashMap;
use std::path::Path;

use super::Config;

const BOILER: &str = "[loads.boiler]\nkind = \"interruptible\"\npower_kw = 2.4\nrun = \"3h\"\nwindow = \"22:00-07:00\"\n\
    device = { type = \"tasmota\", topic = \"boiler\" }\n";
const CAR: &str = "[loads.car]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 20\nwindow = '18:00-07:00'\n\
    device = { type = 'mqtt', command_topic = 'car' }\n";

fn mistakes(text: &str) -> String {
    Config::try_example(text).err().unwrap_or_else(|| panic!("accepted:\n{text}"))
}

#[test]
fn a_mistake_names_the_file_the_line_the_key_the_cause_and_the_remedy() {
    assert_eq!(
        mistakes(&BOILER.replace("3h", "10h")),
        "home.toml:4: loads.boiler: run = \"10h\" does not fit window = \"22:00-07:00\" (9 h); widen the window or lower run"
    );
}

#[test]
fn all_mistakes_are_reported_at_once_in_the_order_of_the_file() {
    let boiler = BOILER.replace("2.4", "2400").replace("run =", "max_starts = 2.5\nmin_onn = '1h'\nrun =");
    let text = format!("{boiler}{}[planner]\nslot_minutes = 20\n", CAR.replace("20", "nan"));
    let expected = [
        "home.toml:3: loads.boiler: power_kw = 2400 is not between 0.005 and 100; the unit is kilowatts, so for 2400 W write 2.4",
        "home.toml:4: loads.boiler: max_starts = 2.5 is not a whole number; write one with no fraction or quotes",
        "home.toml:5: loads.boiler: unknown key min_onn; did you mean min_on?",
        "home.toml:12: loads.car: energy_kwh = nan is not a number; write one like 2.4, with no quotes",
        "home.toml:16: planner: slot_minutes = 20 is not a slot length; use 15, 30 or 60",
    ];
    assert_eq!(mistakes(&text), expected.join("\n"));
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    let cycle = BOILER.replace("\"interruptible", "\"uninterruptible");
    let other = BOILER.replace("boiler", "pump");
    for (text, cause) in [
        (format!("{BOILER}after = 'nobody'"), "names no load"),
        (format!("{BOILER}after = 'pump'\n{other}after = 'boiler'"), "leads back to this load"),
        (format!("{cycle}auto_off = '10m'"), "never cut"),
        (format!("{BOILER}auto_off = '10m'\nsafe_state = 'on'"), "would undo"),
        (format!("{CAR}auto_off = '10m'"), "does not offer"),
        (format!("{CAR}floor_percent = 20"), "add capacity_kwh and soc"),
        (format!("{CAR}curve = [[90, 11], [80, 2]]"), "by rising percent"),
        (format!("{CAR}curve = [[0, 1]]"), "energy_kwh = 20 takes 20 h"),
        (format!("[home]\ntimezone = 'UTC'\nimport_limit_kw = 10\n{CAR}"), "can never run"),
        (BOILER.replace("loads.boiler", "loads.'a/#'"), "cannot be part of a topic"),
        (BOILER.replace("loads.boiler", "loads.status"), "own topics"),
        (format!("{BOILER}{}", BOILER.replace("loads.boiler", "loads.pump")), "its own device"),
        ("[planner]\npriority = 'comfort'\nweights = { wait = 1 }".to_owned(), "keep one"),
    ] {
        assert!(mistakes(&text).contains(cause), "{}", mistakes(&text));
    }
}

#[test]
fn a_missing_key_or_an_unknown_kind_is_one_mistake_and_not_a_cascade() {
    for text in
        [BOILER.replace("power_kw = 2.4\n", ""), BOILER.replace("interruptible", "heater"), CAR.replace("11", "'11'")]
    {
        assert_eq!(mistakes(&text).lines().count(), 1, "{}", mistakes(&text));
    }
}

#[test]
fn other_spellings_give_the_same_settings() {
    let clean = Config::example(&BOILER.replace("3h", "90m")).loads;
    let typed =
        BOILER.replace("3h", "1h30m").replace("22:00-07:00", "22:00 – 7:00").replace("kind = \"i", "Kind = \"I");
    assert_eq!(Config::example(&typed).loads, clean);
    assert_eq!(Config::example(&typed.replace("\"1h30m\"", "“1,5 h”")).loads, clean);
}

#[test]
fn the_environment_overrides_a_key_whatever_the_case_of_its_table() {
    let text = format!(
        "[home]\ntimezone = 'UTC'\n[tariff.import]\nsource = 'flat'\nprice = 0.3\n{}",
        BOILER.replace("s.boiler", "s.Boiler")
    );
    let variables = [("WATTWHEN__LOADS__BOILER__POWER_KW", "3"), ("WATTWHEN_LOG", "debug")];
    let environment = HashMap::from(variables.map(|(name, value)| (name.to_owned(), value.to_owned())));
    let config = Config::parse(&text, Path::new("/etc/wattwhen/home.toml"), environment).unwrap();
    assert_eq!((config.loads.len(), config.loads[0].0.power.0), (1, 3.0));
    assert_eq!(config.home.state_dir, Path::new("/var/lib/wattwhen"));
}

#[test]
fn no_mistake_quotes_a_secret() {
    for line in [
        "password = hunter2",
        "password = 20242024",
        "password = 'hunter2",
        "pasword = 'hunter2'",
        "password = ['hunter2']",
    ] {
        let message = mistakes(&format!("[mqtt]\nhost = 'broker'\nusername = 'me'\n{line}"));
        assert!(!message.contains("hunter2") && !message.contains("20242024"), "{message}");
    }
}

#[test]
fn a_file_past_the_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), "# padding\n".repeat(30_000)).unwrap();
    assert!(Config::load(file.path()).unwrap_err().to_string().contains("larger than the limit of 256 kB"));
}
