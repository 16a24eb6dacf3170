//! The names of our topics.

use std::{fmt, str::FromStr, sync::Arc};

const MAX_PREFIX_BYTES: usize = 128;

/// The first levels of a family of topics, such as `hvac2mqtt` or `site/east`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicPrefix(Arc<str>);

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum BadPrefix {
    #[error("a topic has 1 to {MAX_PREFIX_BYTES} bytes")]
    Length,
    #[error("a topic cannot hold {0:?}: use letters, digits, -, _ and /")]
    Character(char),
    #[error("a topic cannot begin with / or hold //")]
    EmptyLevel,
}

impl TopicPrefix {
    /// For a prefix of our own choosing, which needs no check.
    pub fn known(prefix: &'static str) -> Self {
        Self(prefix.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for TopicPrefix {
    type Err = BadPrefix;

    fn from_str(prefix: &str) -> Result<Self, BadPrefix> {
        let prefix = prefix.trim().trim_end_matches('/');
        if !(1..=MAX_PREFIX_BYTES).contains(&prefix.len()) {
            return Err(BadPrefix::Length);
        }
        if let Some(odd) = prefix.chars().find(|c| !c.is_alphanumeric() && !matches!(c, '-' | '_' | '/')) {
            return Err(BadPrefix::Character(odd));
        }
        if prefix.split('/').any(str::is_empty) {
            return Err(BadPrefix::EmptyLevel);
        }
        Ok(Self(prefix.into()))
    }
}

impl fmt::Display for TopicPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
