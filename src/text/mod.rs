//! Text as people save it, turned into text that parsers accept.

pub mod duration;
#[cfg(test)]
pub mod extremes;
pub mod moment;
pub mod number;
pub mod table;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read it: {0}")]
    Io(#[from] std::io::Error),
    #[error("it is larger than the limit of {} kB", .0 / 1024)]
    TooLarge(u64),
}

/// Reads at most `limit` bytes and decodes them.
pub fn read_file(path: &Path, limit: u64) -> Result<String, ReadError> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(ReadError::TooLarge(limit));
    }
    if is_in_another_code_page(&bytes) {
        tracing::warn!("{}: read as Windows-1252, which it does not seem to be; save it as UTF-8", path.display());
    }
    Ok(decode(&bytes))
}

/// Decodes UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark, and ends every line with `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let text = match utf16(bytes) {
        Some(encoding) => encoding.decode(bytes).0.into_owned(),
        // Whatever is not UTF-8 is Windows-1252, so one stray byte spoils nothing else.
        None => bytes.utf8_chunks().fold(String::with_capacity(bytes.len()), |text, chunk| {
            text + chunk.valid() + &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0
        }),
    };
    // Ctrl-Z is the end-of-file mark that some Windows tools still write.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Western text has accented letters here and there, while whole words of them point to another code page.
fn is_in_another_code_page(bytes: &[u8]) -> bool {
    let is_foreign = |word: &[u8]| word.len() >= 4 && std::str::from_utf8(word).is_err();
    utf16(bytes).is_none() && bytes.split(u8::is_ascii).any(is_foreign)
}

/// Outside text made fit for one line of a message: no control characters, and not too long.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 120;
    let text = text.trim();
    let shown = text.chars().take(LONGEST).map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(LONGEST).map(|_| '…')).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stray_byte_spoils_nothing_else_and_another_code_page_is_noticed() {
        assert_eq!(decode(&["Küche ".as_bytes(), b"\xeb"].concat()), "Küche ë");
        assert!(is_in_another_code_page(&encoding_rs::WINDOWS_1251.encode("name = \"Бойлер\"").0));
        assert!(!is_in_another_code_page(&WINDOWS_1252.encode("Größe – Küche").0));
        assert!(!is_in_another_code_page("Бойлер".as_bytes()));
    }

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        let text = "name = \"Küche – 1\"\r\n";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            [b"\xef\xbb\xbf", text.as_bytes()].concat(),
            [b"\xff\xfe", little.as_slice()].concat(),
            [b"\xfe\xff", big.as_slice()].concat(),
            little,
            big,
            WINDOWS_1252.encode(text).0.into_owned(),
        ] {
            assert_eq!(decode(&bytes), "name = \"Küche – 1\"\n");
        }
    }
}
