//! A value of the config, and the ways to read it.

use std::{fmt::Display, ops::RangeInclusive, path::PathBuf, str::FromStr, time::Duration};

use super::{
    Environment, keys, notation,
    problem::{Place, Problem, advice, quoted},
};

pub struct Node {
    pub key: String,
    /// The keys that lead here, joined by dots.
    pub label: String,
    pub place: Place,
    pub content: Content,
}

pub enum Content {
    /// Any scalar as it was written, so that `9600`, `"9600"` and a variable's value are all one.
    Text(String),
    List(Vec<Node>),
    Table(Vec<Node>),
}

impl Node {
    pub fn problem(&self, message: impl Display) -> Problem {
        Problem::new(self.place.clone(), &self.label, message)
    }

    /// A problem with `key`, which is this section's own if it lacks the key.
    pub fn problem_with(&self, key: &str, message: impl Display) -> Problem {
        self.get(key).unwrap_or(self).problem(message)
    }

    pub fn entries(&self) -> Result<&[Node], Problem> {
        match &self.content {
            Content::Table(entries) => Ok(entries),
            _ => Err(self.problem(format!("this must be a section, written [{}]", self.label))),
        }
    }

    /// Refuses a section that has any other key.
    pub fn allow(&self, keys: &[&str]) -> Result<(), Problem> {
        let Some(odd) = self.entries()?.iter().find(|entry| !keys.contains(&entry.key.as_str())) else { return Ok(()) };
        let homes = keys::homes(&odd.key);
        Err(odd.problem(if homes.is_empty() {
            format!("unknown key; {}", advice(&odd.key, keys))
        } else {
            format!("this key belongs {}; here the choices are {}", homes.join(" or "), keys.join(", "))
        }))
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        let Content::Table(entries) = &self.content else { return None };
        entries.iter().find(|entry| entry.key == key)
    }

    pub fn read<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Node) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.get(key).map(read).transpose()
    }

    pub fn require(&self, key: &str, advice: impl Display) -> Result<&Node, Problem> {
        self.get(key).ok_or_else(|| self.problem(format!("{key} is missing; {advice}")))
    }

    /// One value counts as a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.content {
            Content::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    /// Each word of a list, or of text with commas.
    pub fn words(&self) -> Result<Vec<&str>, Problem> {
        let texts = self.items().iter().map(Node::verbatim).collect::<Result<Vec<_>, _>>()?;
        Ok(texts
            .iter()
            .flat_map(|text| text.split([',', '，']))
            .map(str::trim)
            .filter(|word| !word.is_empty())
            .collect())
    }

    pub fn verbatim(&self) -> Result<&str, Problem> {
        match &self.content {
            Content::Text(text) => Ok(text),
            Content::List(_) => Err(self.problem("this takes one value, not a list")),
            Content::Table(_) => Err(self.problem("this takes one value, not a section")),
        }
    }

    pub fn text(&self) -> Result<&str, Problem> {
        match self.verbatim()?.trim() {
            "" => Err(self.problem("this is empty: give a value, or leave the key out")),
            text if text.contains(char::is_control) => {
                Err(self.problem("this holds a control character; put text that has a backslash in single quotes"))
            }
            text => Ok(text),
        }
    }

    /// For a type whose error is fit to show.
    pub fn parsed<T: FromStr<Err: Display>>(&self) -> Result<T, Problem> {
        self.text()?.parse().map_err(|error| self.problem(error))
    }

    /// What `convert` makes of the text, or else the problem that it is not `wanted`.
    pub fn convert<T>(&self, wanted: impl Display, convert: impl FnOnce(&str) -> Option<T>) -> Result<T, Problem> {
        let text = &notation::narrow(self.text()?);
        convert(text).ok_or_else(|| self.problem(format!("{} is not {wanted}", quoted(text))))
    }

    pub fn path(&self, environment: &Environment) -> Result<PathBuf, Problem> {
        Ok(environment.folder().join(self.text()?))
    }

    pub fn flag(&self) -> Result<bool, Problem> {
        self.convert("true or false", notation::flag)
    }

    pub fn whole<T: TryFrom<u32> + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Result<T, Problem> {
        self.convert(format!("a whole number from {} to {}", range.start(), range.end()), |text| {
            T::try_from(notation::whole(text)?).ok().filter(|number| range.contains(number))
        })
    }

    pub fn duration(&self, range: RangeInclusive<Duration>) -> Result<Duration, Problem> {
        let [least, most] = [*range.start(), *range.end()].map(humantime::format_duration);
        let wanted =
            format!("a time from {least} to {most}, written as \"500ms\" or \"2s\" (a bare number is seconds)");
        self.convert(wanted, |text| notation::duration(text).filter(|time| range.contains(time)))
    }

    /// The choice that is named, in any letter case.
    pub fn choice<T: Copy>(&self, choices: &[T], name: impl Fn(T) -> &'static str) -> Result<T, Problem> {
        let text = &notation::narrow(self.text()?);
        let named = |text: &str| choices.iter().copied().find(|choice| name(*choice).eq_ignore_ascii_case(text));
        named(text).or_else(|| named(&notation::flag(text)?.to_string())).ok_or_else(|| {
            let names: Vec<_> = choices.iter().copied().map(&name).collect();
            self.problem(format!("{} is not known; {}", quoted(text), advice(text, &names)))
        })
    }
}
