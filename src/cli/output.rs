//! What commands print. Results go to standard output; progress and questions to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

use crate::text::{printable, printable_json};

#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Json {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl Json {
    /// Prints `value` as JSON if that was asked for, and otherwise in words.
    pub fn print<T: Serialize + ?Sized>(
        self,
        value: &T,
        in_words: impl FnOnce(&T) -> Result<()>,
    ) -> Result<()> {
        if self.json {
            say(printable_json(&serde_json::to_string_pretty(value)?))
        } else {
            in_words(value)
        }
    }
}

/// Prints a line. A closed pipe, as after `| head`, changes neither the work nor the exit code.
pub fn say(line: impl Display) -> Result<()> {
    match writeln!(std::io::stdout().lock(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

pub fn tell(line: impl Display) {
    // There is nowhere left to report this failure.
    let _ = writeln!(std::io::stderr().lock(), "{line}");
}

/// Prints rows in aligned columns. Cells are made printable, since they may hold anyone's text.
pub fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Result<()> {
    let rows: Vec<_> = rows
        .into_iter()
        .map(|row| row.map(|cell| printable(&cell)))
        .collect();
    let widths = widths(&rows);
    rows.iter().try_for_each(|row| say(line(row, widths)))
}

/// A table after a blank line, unless it has no rows.
pub fn section<const N: usize>(
    heading: [String; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<()> {
    let mut rows = rows.peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    say("")?;
    table([heading].into_iter().chain(rows))
}

fn widths<const N: usize>(rows: &[[String; N]]) -> [usize; N] {
    let widest = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    std::array::from_fn(|column| widest(column).unwrap_or(0).min(100))
}

fn line<const N: usize>(row: &[String; N], widths: [usize; N]) -> String {
    let cells = row
        .iter()
        .zip(widths)
        .map(|(cell, width)| format!("{cell:width$}  "));
    cells.collect::<String>().trim_end().into()
}

/// A list that is printed as it arrives, as a JSON array or a table. A table's first rows wait, to
/// give the columns their widths. Printing fails once the reader has gone, which ends the search.
pub struct Listing<const N: usize> {
    format: Json,
    count: usize,
    waiting: Vec<[String; N]>,
    widths: Option<[usize; N]>,
}

impl<const N: usize> Listing<N> {
    const MEASURED: usize = 200;

    pub fn new(format: Json, heading: [String; N]) -> Self {
        Self {
            format,
            count: 0,
            waiting: vec![heading],
            widths: None,
        }
    }

    pub fn push<T: Serialize>(
        &mut self,
        entry: &T,
        row: impl FnOnce(&T) -> [String; N],
    ) -> Result<()> {
        self.count += 1;
        if self.format.json {
            let before = if self.count == 1 { "[\n" } else { ",\n" };
            return Ok(write!(
                std::io::stdout().lock(),
                "{before}{}",
                printable_json(&serde_json::to_string(entry)?)
            )?);
        }
        self.waiting.push(row(entry).map(|cell| printable(&cell)));
        if self.count >= Self::MEASURED {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let widths = *self.widths.get_or_insert_with(|| widths(&self.waiting));
        self.waiting.drain(..).try_for_each(|row| {
            Ok(writeln!(
                std::io::stdout().lock(),
                "{}",
                line(&row, widths)
            )?)
        })
    }

    /// `if_empty` stands in place of a table without rows.
    pub fn finish(mut self, if_empty: impl Display) -> Result<()> {
        match (self.format.json, self.count) {
            (true, 0) => say("[]"),
            (true, _) => say("\n]"),
            (false, 0) => say(if_empty),
            (false, _) => self.flush(),
        }
    }
}

/// A cell for a value that may be absent.
pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// A table's row, from values of any types.
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { [$($cell.to_string()),+] };
}
pub(super) use row;

pub fn time(moment: Timestamp) -> String {
    moment.strftime("%Y-%m-%d %H:%M:%SZ").to_string()
}

pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

pub fn confirm(question: &str) -> Result<()> {
    write!(std::io::stderr(), "{question} [y/N] ")?;
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    if !["y", "yes"].contains(&answer.trim().to_lowercase().as_str()) {
        bail!("nothing was done; answer y, or pass --yes");
    }
    Ok(())
}

/// Shows how many of how many steps are done: as a bar on a terminal, which goes when this is
/// dropped, and elsewhere as a line every few seconds.
pub fn progress(what: &'static str) -> impl Fn(u64, u64) + Send + Sync {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}, {eta} left");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::no_length().with_style(style);
    let bar = bar.with_finish(indicatif::ProgressFinish::AndClear);
    let last_line = Mutex::new(Instant::now());
    move |done, total| {
        bar.set_length(total.max(done));
        bar.set_position(done);
        bar.set_message(what);
        let mut last = last_line.lock();
        if last.elapsed() > Duration::from_secs(2) && !std::io::stderr().is_terminal() {
            *last = Instant::now();
            tell(format!("{what} {done}/{}", total.max(done)));
        }
    }
}
