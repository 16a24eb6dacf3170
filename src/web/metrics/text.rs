//! Prometheus's text format. It is written here because the client crates build a whole scrape in memory, and a large
//! building's must go out in pieces.

use std::fmt::Display;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
const PREFIX: &str = "hvac2mqtt_";

/// Some lines of one metric.
pub struct Lines {
    name: &'static str,
    pub text: String,
}

impl Lines {
    /// Starts a metric. Its name tells its type, as Prometheus's conventions have it.
    pub fn start(name: &'static str, help: &str) -> Self {
        Self::of_type(if name.ends_with("_total") { "counter" } else { "gauge" }, name, help)
    }

    pub fn of_type(kind: &str, name: &'static str, help: &str) -> Self {
        Self { name, text: format!("# HELP {PREFIX}{name} {help}\n# TYPE {PREFIX}{name} {kind}\n") }
    }

    /// Goes on with a metric that has been started.
    pub fn resume(name: &'static str) -> Self {
        Self { name, text: String::new() }
    }

    pub fn add(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.add_part("", labels, value);
    }

    /// A line of a histogram, such as its `_sum`.
    pub fn add_part(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        self.text.extend([PREFIX, self.name, suffix]);
        for (index, (label, text)) in labels.iter().enumerate() {
            self.text.extend([if index == 0 { "{" } else { "," }, label, "=\""]);
            self.add_escaped(text);
            self.text.push('"');
        }
        self.text.extend([if labels.is_empty() { " " } else { "} " }, &value.to_string(), "\n"]);
    }

    fn add_escaped(&mut self, text: &str) {
        if text.bytes().all(|byte| byte.is_ascii_graphic() && !matches!(byte, b'\\' | b'"')) {
            return self.text.push_str(text);
        }
        for c in text.chars() {
            match c {
                '\\' | '"' => self.text.extend(['\\', c]),
                '\n' => self.text.push_str("\\n"),
                _ => self.text.push(if c.is_control() { ' ' } else { c }),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_cannot_break_out_of_its_quotes() {
        let mut lines = Lines::resume("unit_info");
        lines.add(&[("name", "a\"} 1\nforged\\\r"), ("area", "Küche")], 1);
        assert_eq!(lines.text, concat!(r#"hvac2mqtt_unit_info{name="a\"} 1\nforged\\ ",area="Küche"} 1"#, "\n"));
    }
}
