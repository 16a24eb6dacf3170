//! The man page and shell completions, for the packages.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use super::Arguments;

/// One page, with each subcommand's options on it.
pub fn page() -> anyhow::Result<()> {
    let mut program = Arguments::command().disable_help_subcommand(true);
    program.build();
    let (page, mut out) = (Man::new(program.clone()), io::stdout().lock());
    page.render_title(&mut out)?;
    page.render_name_section(&mut out)?;
    page.render_synopsis_section(&mut out)?;
    page.render_options_section(&mut out)?;
    for subcommand in program.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (part, mut sections) = (Man::new(subcommand.clone()), Vec::new());
        part.render_synopsis_section(&mut sections)?;
        part.render_description_section(&mut sections)?;
        part.render_options_section(&mut sections)?;
        writeln!(out, ".SH {}", subcommand.get_name().to_uppercase())?;
        out.write_all(String::from_utf8(sections)?.replace(".SH ", ".SS ").as_bytes())?;
    }
    Ok(page.render_version_section(&mut out)?)
}

pub fn completions(shell: Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), env!("CARGO_PKG_NAME"), &mut script);
    Ok(io::stdout().write_all(&script)?)
}
