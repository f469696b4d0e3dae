//! The web page in headless Chromium, driven through ChromeDriver.
#![cfg(test)]

pub mod common;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use common::loads::{CAR, PUMP};
use common::{Home, PATIENCE, Process, assert_has, free_port, wait_for, wait_until, wattwhen};
use serde_json::{Value, json};
use tempfile::TempDir;

const HOSTILE_NAME: &str = "<img src=x onerror=alert(1)><script>alert(2)</script>";
const TAB: char = '\u{e004}';
const ENTER: char = '\u{e007}';
const RIGHT: char = '\u{e014}';
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --disable-dev-shm-usage --lang=en-US";

struct Browser {
    port: u16,
    session: String,
    _driver: Process,
    _profile: TempDir,
}

impl Browser {
    /// With the screen of a small phone.
    fn open(url: &str) -> Self {
        let (port, profile) = (free_port(), TempDir::new().unwrap());
        let driver = Process::start(Command::new("chromedriver").arg(format!("--port={port}")));
        wait_until("ChromeDriver", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        let mut flags: Vec<_> = FLAGS.split_whitespace().map(str::to_owned).collect();
        flags.push(format!("--user-data-dir={}", profile.path().display()));
        // Chromium's sandbox refuses root.
        flags.extend((profile.path().metadata().unwrap().uid() == 0).then(|| "--no-sandbox".to_owned()));
        let phone = json!({ "deviceMetrics": { "width": 360, "height": 740, "touch": false } });
        let wishes = json!({ "goog:chromeOptions": { "args": flags, "mobileEmulation": phone } });
        let mut browser = Self { port, session: String::new(), _driver: driver, _profile: profile };
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wishes } }));
        browser.session = format!("/{}", session["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": url }));
        browser
    }

    fn call(&self, method: &str, path: &str, body: &str) -> std::io::Result<Value> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let head = format!("Host: 127.0.0.1\r\nContent-Length: {}", body.len());
        stream.write_all(
            format!("{method} /session{}{path} HTTP/1.1\r\n{head}\r\n\r\n{body}", self.session).as_bytes(),
        )?;
        let mut reply = BufReader::new(stream);
        reply.by_ref().lines().map_while(Result::ok).find(String::is_empty);
        Ok(serde_json::Deserializer::from_reader(reply).into_iter().next().transpose()?.unwrap_or_default())
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        let value = self.call("POST", path, &body.to_string()).unwrap()["value"].take();
        assert!(value.get("error").is_none(), "{path}: {value}");
        value
    }

    fn value_of(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// What can be seen of it; nothing while it is hidden.
    fn text(&self, selector: &str) -> String {
        let seen = format!("[...document.querySelectorAll({selector:?})].filter(found => found.checkVisibility())");
        self.value_of(&format!("{seen}.map(found => found.innerText).join(' ')")).as_str().unwrap().to_owned()
    }

    #[track_caller]
    fn expect(&self, selector: &str, text: &str) {
        wait_until(&format!("{text:?} in {selector}"), || self.text(selector).contains(text));
    }

    fn click(&self, selector: &str) {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/click"), json!({}));
    }

    fn press(&self, key: char) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        self.post("/actions", json!({ "actions": [{ "type": "key", "id": "keyboard", "actions": strokes }] }));
    }

    #[track_caller]
    fn tab_to(&self, selector: &str) {
        let mut stops = (0..60).map(|_| {
            self.press(TAB);
            self.value_of(&format!("document.activeElement.matches({selector:?})"))
        });
        assert!(stops.any(|is_there| is_there == true), "Tab never reaches {selector}");
    }

    /// A script error, a missing file or a breach of the content policy would be logged.
    #[track_caller]
    fn assert_clean(&self) {
        assert_eq!(self.post("/se/log", json!({ "type": "browser" })), json!([]));
        assert_eq!(self.value_of("document.documentElement.scrollWidth"), 360);
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.call("DELETE", "", "").ok();
    }
}

fn house(extra: &str) -> Home {
    Home::new(&format!("{CAR}name = '{HOSTILE_NAME}'\n{PUMP}{extra}"))
}

#[test]
#[ignore = "needs Chromium and ChromeDriver; run scripts/interop"]
fn the_page_switches_by_click_and_by_keyboard_and_keeps_names_as_text() {
    let home = house("[web]\npassword = 'sesame'");
    let _daemon = home.start();
    let plugs = home.client();
    plugs.play_plug("charger/set", "charger/state");
    plugs.play_plug("pump/set", "pump/state");
    let page = Browser::open(&format!("http://me:sesame@127.0.0.1:{}/", home.web_port));
    page.expect("[data-load=car] .badge", "Starts 18:00");
    page.expect("#timeline", HOSTILE_NAME);
    assert_eq!(page.text("[data-load=car] .name"), HOSTILE_NAME);
    assert_has(&page.text("#live"), "€0.300");

    page.click("[data-load=car] .fast");
    plugs.wait_for_plug("charger/set", true);
    page.expect("#answer", &format!("{HOSTILE_NAME}: Fast charging"));
    page.expect("[data-load=car] .fast", "Stop fast charge");

    page.tab_to("[data-load=pump] summary");
    page.press(ENTER);
    page.tab_to("[data-load=pump] [value=on]");
    page.press(ENTER);
    plugs.wait_for_plug("pump/set", true);
    page.expect("[data-load=pump] [aria-pressed=true]", "On");
    assert_eq!(page.value_of("document.activeElement.value"), "on");
    page.tab_to("#timeline");
    page.press(RIGHT);
    assert_eq!(page.value_of("document.activeElement.ariaValueNow"), "1");

    page.click("nav [href='#health']");
    page.expect("#devices", HOSTILE_NAME);
    assert_eq!(page.value_of("document.querySelectorAll('body script, body img:not(h1 *)').length"), 0);
    page.assert_clean();
}

#[test]
#[ignore = "needs Chromium and ChromeDriver; run scripts/interop"]
fn the_page_explains_a_refusal_says_when_the_daemon_is_gone_and_recovers() {
    let home = house("");
    let daemon = home.start();
    let page = Browser::open(&format!("http://localhost:{}/", home.web_port));
    home.run(&["mode", "car", "hands-off"]).success();
    page.expect("[data-load=car] .badge", "Left alone");
    page.click("[data-load=car] .fast");
    page.expect("#answer", "set it to auto first");
    assert_eq!(page.text("#gone"), "");

    daemon.stop();
    page.expect("#gone", "wattwhen does not answer");
    let _daemon = home.start();
    wait_until("the notice to go", || page.text("#gone").is_empty());
    home.run(&["mode", "car", "off"]).success();
    page.expect("[data-load=car] .badge", "Kept off");
}

#[test]
#[ignore = "needs Chromium and ChromeDriver; run scripts/interop"]
fn the_demo_serves_a_page_with_its_plan_history_and_health() {
    let demo = Process::start(wattwhen().args(["demo", "--keep-running", "--seconds", "600"]));
    let url = wait_for("the address", || {
        demo.output().split_whitespace().find(|word| word.starts_with("http")).map(str::to_owned)
    });
    let page = Browser::open(&url);
    page.expect("#timeline", "Dishwasher");
    assert!(["Price", "Sun", "Grid"].iter().all(|lane| page.text(".lane b").contains(lane)));
    assert_eq!(page.value_of("document.querySelector('.lane .hatch').offsetWidth > 0"), true);
    page.assert_clean();

    page.click("nav [href='#health']");
    page.expect("#sources .good", "From awattar");
    page.click("nav [href='#history']");
    wait_until("a month in the table", || {
        page.click("#grouping [value=month]");
        page.text("#ledger").starts_with("Month")
    });
    assert_has(&page.text("#ledger tbody"), "€");
    let csv = page.value_of("fetch(document.getElementById('csv').href).then(reply => reply.text())");
    assert_eq!(csv.as_str().unwrap().lines().nth(1).unwrap().find(','), Some("2026-05".len()));
    page.assert_clean();
    assert_has(&demo.stop().success(), "The ledger");
}
