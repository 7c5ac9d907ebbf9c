//! Asks Fontconfig for fonts, so that the table falls back to the same ones as WeasyPrint does.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;

use super::TextStyle;

/// An installed font.
#[derive(Debug)]
pub struct Candidate {
    pub path: PathBuf,
    /// The font's position in its file, which may hold a collection of fonts.
    pub index: u32,
    characters: Vec<RangeInclusive<u32>>,
}

impl Candidate {
    pub fn covers(&self, c: char) -> bool {
        let next = self
            .characters
            .partition_point(|range| *range.end() < c.into());
        self.characters
            .get(next)
            .is_some_and(|range| range.contains(&c.into()))
    }

    /// Parses a line from `fc-match`. Returns `None` for a font that has no outlines to embed.
    fn parse(line: &str) -> Option<Self> {
        let ["TrueType" | "CFF", "False", index, characters, path] =
            line.splitn(5, '\t').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let range = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Some(u32::from_str_radix(first, 16).ok()?..=u32::from_str_radix(last, 16).ok()?)
        };
        // The high half of the index names an instance of a variable font.
        let index = index.parse::<u32>().ok()? & 0xffff;
        Some(Self {
            path: path.into(),
            index,
            characters: characters.split(' ').filter_map(range).collect(),
        })
    }
}

type Ranking = Arc<[Candidate]>;

/// The fonts that some styles may use, best first. A file is read when it is first needed.
pub struct FontFiles {
    rankings: Vec<(Vec<String>, bool, Ranking)>,
    contents: HashMap<PathBuf, OnceCell<Arc<Vec<u8>>>>,
}

impl FontFiles {
    pub fn matching<'a>(styles: impl Iterator<Item = &'a TextStyle>) -> Result<Self> {
        let mut files = Self {
            rankings: Vec::new(),
            contents: HashMap::new(),
        };
        for style in styles {
            if files.ranking(style).is_none() {
                let ranking = rank(style)?;
                files.contents.extend(
                    ranking
                        .iter()
                        .map(|font| (font.path.clone(), OnceCell::new())),
                );
                files
                    .rankings
                    .push((style.families.clone(), style.bold, ranking));
            }
        }
        Ok(files)
    }

    /// The style's fonts, and a number that styles with the same fonts share.
    pub fn ranking(&self, style: &TextStyle) -> Option<(usize, &[Candidate])> {
        let number = self
            .rankings
            .iter()
            .position(|(families, bold, _)| *families == style.families && *bold == style.bold)?;
        Some((number, &self.rankings[number].2))
    }

    pub fn read(&self, path: &Path) -> Result<&Arc<Vec<u8>>> {
        let content = &self.contents[path];
        match content.get() {
            Some(bytes) => Ok(bytes),
            None => {
                let bytes = std::fs::read(path)
                    .with_context(|| format!("cannot read the font {}", path.display()))?;
                Ok(content.get_or_init(|| bytes.into()))
            }
        }
    }
}

fn rank(style: &TextStyle) -> Result<Ranking> {
    static KNOWN: LazyLock<Mutex<HashMap<String, Ranking>>> = LazyLock::new(Mutex::default);

    let escape = |family: &String| {
        ['\\', '-', ':', ',']
            .iter()
            .fold(family.clone(), |name, c| {
                name.replace(*c, &format!("\\{c}"))
            })
    };
    let families: Vec<_> = style.families.iter().map(escape).collect();
    let pattern = format!(
        "{}:{}",
        families.join(","),
        if style.bold { "bold" } else { "regular" }
    );
    let mut known = KNOWN.lock();
    if let Some(ranking) = known.get(&pattern) {
        return Ok(ranking.clone());
    }
    let format = "--format=%{fontformat}\t%{color}\t%{index}\t%{charset}\t%{file}\n";
    let output = Command::new("fc-match")
        .args(["--sort", format, &pattern])
        .output();
    let output =
        output.context("cannot run fc-match, which long file lists need; install Fontconfig")?;
    let ranking: Ranking = String::from_utf8_lossy(&output.stdout)
        .lines()
        .filter_map(Candidate::parse)
        .collect();
    ensure!(
        !ranking.is_empty(),
        "Fontconfig knows no font for {pattern}; install the Noto fonts"
    );
    known.insert(pattern, ranking.clone());
    Ok(ranking)
}
