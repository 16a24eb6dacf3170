//! How the content of one address is written.

use crate::{bus::Table, driver::Content};

/// The header of a dump explains them.
const MARKS: [(&str, Content); 3] = [("-", Content::Refused), ("~", Content::Silent), ("?", Content::Unreadable)];

pub fn print(table: Table, content: Content) -> String {
    match content {
        Content::Value(bit) if table.holds_bits() => bit.to_string(),
        Content::Value(word) => format!("{word:04X}"),
        _ => {
            let mark = MARKS.iter().find(|(_, marked)| *marked == content).map_or("?", |(mark, _)| mark);
            mark.repeat(if table.holds_bits() { 1 } else { 4 })
        }
    }
}

pub fn parse(table: Table, text: &str) -> Option<Content> {
    let value = u16::from_str_radix(text, 16).ok().filter(|value| *value <= 1 || !table.holds_bits());
    let mut contents = value.map(Content::Value).into_iter().chain(MARKS.map(|(_, content)| content));
    contents.find(|content| print(table, *content).eq_ignore_ascii_case(text))
}
