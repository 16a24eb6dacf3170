//! What is wrong with a config, and where.

use std::{fmt, path::Path, sync::Arc};

const MOST_SHOWN_CHARACTERS: usize = 80;
const LEAST_LIKENESS: f64 = 0.55;

/// Sorts as it is read: down the file, then the environment.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    File(Arc<Path>),
    Line(Arc<Path>, usize),
    Variable(Arc<str>),
}

impl Place {
    /// For a message that has already named the file.
    pub fn briefly(&self) -> String {
        match self {
            Self::Line(_, line) => format!("line {line}"),
            other => other.to_string(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(file) => write!(f, "{}", file.display()),
            Self::Line(file, line) => write!(f, "{}:{line}", file.display()),
            Self::Variable(name) => write!(f, "${name}"),
        }
    }
}

/// An error or a warning. It never holds a password.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Problem(String);

impl Problem {
    pub(super) fn new(place: Place, key: &str, message: impl fmt::Display) -> Self {
        let text = if key.is_empty() { format!("{place}: {message}") } else { format!("{place}: {key}: {message}") };
        Self(text.replace(char::is_control, "\u{fffd}"))
    }
}

/// A value as a message may repeat it: short, and without what could be the login of a URL.
pub fn quoted(value: &str) -> String {
    let (hidden, rest) = value.rsplit_once('@').map_or(("", value), |(_, rest)| ("...@", rest));
    let start: String = rest.chars().take(MOST_SHOWN_CHARACTERS).collect();
    let cut = if start.len() < rest.len() { "..." } else { "" };
    format!("\"{hidden}{start}{cut}\"")
}

/// Lists `choices`, after the one that `given` nearly is.
pub fn advice(given: &str, choices: &[&str]) -> String {
    let given: String = given.to_lowercase().chars().take(MOST_SHOWN_CHARACTERS).collect();
    let likeness = |choice: &str| {
        let shares_a_start =
            given.len() > 2 && choice.len() > 2 && (given.starts_with(choice) || choice.starts_with(&given));
        strsim::normalized_damerau_levenshtein(&given, choice).max(if shares_a_start { LEAST_LIKENESS } else { 0.0 })
    };
    let nearest = choices.iter().map(|choice| (likeness(choice), choice)).max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((likeness, near)) if likeness >= LEAST_LIKENESS => {
            format!("did you mean {near}? The choices are {}", choices.join(", "))
        }
        _ => format!("the choices are {}", choices.join(", ")),
    }
}
